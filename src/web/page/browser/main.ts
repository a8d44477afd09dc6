// The page's script. The build bundles it, and the style, into ../inlined.ts.

import { startConnect } from './connect.ts'
import { byId } from './dom.ts'
import { keyField, request, rootUrl } from './gateway.ts'
import { startLookUp } from './lookup.ts'
import { startTry } from './try.ts'

const REFRESH_MS = 5000

async function refreshStatus() {
  if (document.hidden) return
  const figures = await request('status', {}, REFRESH_MS)
    .then((response) => (response.ok ? response.text() : undefined))
    .catch(() => undefined)
  const status = byId('status')
  status.classList.toggle('old', !figures)
  byId('contact').textContent = figures ? '' : 'The gateway does not answer, so these figures are old.'
  // The gateway has escaped every text in it.
  if (figures) status.innerHTML = figures
  else for (const state of status.querySelectorAll('[data-state]')) state.textContent = 'unknown'
}

byId<HTMLAnchorElement>('openrpc').href = `${rootUrl}/openrpc.json`
startConnect()
startLookUp()
startTry()
keyField?.addEventListener('change', refreshStatus)
document.addEventListener('visibilitychange', refreshStatus)
setInterval(refreshStatus, REFRESH_MS)
