import { sha256 } from '@noble/hashes/sha2.js'
import { utf8ToBytes } from '@noble/hashes/utils.js'
import { html, raw } from 'hono/html'
import { toBase64 } from '../../codec/bytes.ts'
import { VERSION } from '../../support/version.ts'
import type { renderFigures } from './figures.ts'
import { renderReference } from './reference.ts'
import { SCRIPT } from './script.ts'
import { STYLE } from './style.ts'

/** Whether calls need an API key, and if so whether the page's own URL ends in one. The page never holds it. */
export type KeyUse = '' | 'wanted' | 'in-path'

const ENDPOINTS = [
  { title: 'HTTP', path: '', scheme: 'http' },
  { title: 'WebSocket', path: '', scheme: 'ws' },
  { title: 'HTTP, with null rounds as empty blocks', path: '/ethereum', scheme: 'http' },
]

const sourceOf = (text: string) => `'sha256-${toBase64(sha256(utf8ToBytes(text)))}'`

/** Nothing runs or loads but the page's own script and style, and those reach only the gateway. */
export const PAGE_HEADERS = {
  'content-security-policy': `default-src 'none'; script-src ${sourceOf(SCRIPT)}; style-src ${sourceOf(STYLE)}; connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'`,
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'no-referrer',
  'cache-control': 'no-store',
}

const endpointRow = ({ title, path, scheme }: (typeof ENDPOINTS)[number], at: number) => html`<div class="row">
  <p><small>${title}</small><code id="url-${at}" data-path="${path}" data-scheme="${scheme}">${path || '/'}</code></p>
  <button type="button" data-copy="url-${at}">Copy</button>
</div>`

let reference: ReturnType<typeof renderReference> | undefined

export function renderPage(figures: ReturnType<typeof renderFigures>, keyUse: KeyUse) {
  reference ??= renderReference()
  return html`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>fevm-gateway</title>
<link rel="icon" href="data:,">
<style>${raw(STYLE)}</style>
<body data-key="${keyUse}">
<header><h1>fevm-gateway</h1><p>Ethereum JSON-RPC for Filecoin</p></header>
<main>
  <p id="contact" role="alert"></p>
  <div id="status">${figures}</div>
  <div class="pair">
    <section>
      <h2>Connect</h2>
      ${keyUse && html`<label>API key <input id="key" type="password" autocomplete="off"></label>`}
      ${ENDPOINTS.map(endpointRow)}
      <form id="add"><button>Add to MetaMask</button><output id="wallet"></output></form>
    </section>
    <section>
      <h2>Convert an address</h2>
      <form id="convert">
        <div class="row">
          <label>Ethereum or Filecoin address <input id="address" placeholder="0x… or f…" required spellcheck="false" autocapitalize="off"></label>
          <button>Convert</button>
        </div>
        <output id="converted"></output>
      </form>
      <small>A 0x address is an f410 address, and the reverse. Accounts that begin with f0, f1, f2 or f3 appear to
        contracts as 0xff… followed by their actor id.</small>
    </section>
  </div>
  ${reference}
</main>
<footer>Version ${VERSION} · <a id="openrpc" href="openrpc.json">OpenRPC document</a></footer>
<script>${raw(SCRIPT)}</script>
</body>
</html>`
}
