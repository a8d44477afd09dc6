// The little of the browser that the script uses. TypeScript's own DOM library would apply to all of the source.

export interface PageEvent {
  target: PageElement
  preventDefault(): void
}

export interface PageElement {
  textContent: string
  innerHTML: string
  value: string
  className: string
  dataset: Record<string, string | undefined>
  selectedOptions: PageElement[]
  addEventListener(type: string, listener: (event: PageEvent) => unknown): void
  scrollIntoView(options: { block: string }): void
  focus(options: { preventScroll: boolean }): void
}

export interface Browser {
  document: {
    body: PageElement
    hidden: boolean
    getElementById(id: string): PageElement | null
    querySelectorAll(selector: string): Iterable<PageElement>
  }
  location: { origin: string; pathname: string }
  navigator: { clipboard?: { writeText(text: string): Promise<void> } }
  getSelection(): { selectAllChildren(element: PageElement): void }
  ethereum?: { request(call: { method: string; params: unknown[] }): Promise<unknown> }
}

// These functions run in the browser, and get there as their own source text. So they may use only one another,
// and may not give a name to an inner function, which bundlers wrap in a helper that the page does not have.

declare const window: Browser

function element(id: string): PageElement {
  return window.document.getElementById(id) as PageElement
}

function show(id: string, text: string, isProblem = false) {
  element(id).textContent = text
  element(id).className = isProblem ? 'problem' : ''
}

function showProblem(id: string, error: unknown) {
  show(id, String((error as Error).message ?? error), true)
}

/** The gateway's URL as this browser reaches it, under any prefix that a proxy adds. */
function rootUrl(): string {
  const { origin, pathname } = window.location
  const path = pathname.replace(/\/+$/, '')
  return origin + (window.document.body.dataset.key === 'in-path' ? path.replace(/\/[^/]*$/, '') : path)
}

function apiKey(): string {
  return window.document.getElementById('key')?.value.trim() ?? ''
}

function endpoint(path = ''): string {
  const key = window.document.body.dataset.key ? `/${apiKey() || 'YOUR_KEY'}` : ''
  return rootUrl() + path + key
}

function showUrls() {
  for (const code of window.document.querySelectorAll('[data-path]')) {
    const url = endpoint(code.dataset.path)
    code.textContent = code.dataset.scheme === 'ws' ? url.replace(/^http/, 'ws') : url
  }
}

async function ask(method: string, params: unknown, path = '') {
  const key = apiKey()
  const response = await fetch(`${rootUrl()}/${path}`, {
    method: 'POST',
    headers: { 'content-type': 'application/json', ...(key && { authorization: `Bearer ${key}` }) },
    body: JSON.stringify({ jsonrpc: '2.0', id: 1, method, params }),
  })
  return (await response.json()) as { result?: unknown; error?: { message: string } }
}

async function refreshStatus() {
  if (window.document.hidden) return
  const response = await fetch(`${rootUrl()}/status`).catch(() => undefined)
  // The gateway has escaped every text in it.
  if (response?.ok) element('status').innerHTML = await response.text()
  show('contact', response?.ok ? '' : 'The gateway does not answer, so these figures are old.', true)
}

async function copy(button: PageElement) {
  const code = element(button.dataset.copy ?? '')
  // Without HTTPS there is no clipboard, and the selection is what is left.
  window.getSelection().selectAllChildren(code)
  const isCopied = await window.navigator.clipboard?.writeText(code.textContent).then(
    () => true,
    () => false,
  )
  button.textContent = isCopied ? 'Copied' : 'Selected'
  setTimeout(() => Object.assign(button, { textContent: 'Copy' }), 1500)
}

async function addToWallet() {
  const { chain } = window.document.getElementById('network')?.dataset ?? {}
  if (!window.ethereum) throw new Error('No wallet was found in this browser.')
  if (!chain) throw new Error('The network is not known until a node answers.')
  if (window.document.body.dataset.key && !apiKey()) throw new Error('Enter your API key first.')
  await window.ethereum.request({
    method: 'wallet_addEthereumChain',
    params: [{ ...JSON.parse(chain), rpcUrls: [endpoint()] }],
  })
  show('wallet', 'The wallet has the network.')
}

async function convert() {
  const address = element('address').value.trim()
  const { result, error } = await (/^0x/i.test(address)
    ? ask('Filecoin.EthAddressToFilecoinAddress', [address])
    : ask('Filecoin.FilecoinAddressToEthAddress', [address, 'latest']))
  if (error) throw error
  show('converted', String(result))
}

async function send() {
  show('answer', '…')
  const params = JSON.parse(element('params').value.trim() || '[]')
  const answer = await ask(element('method').value, params, element('dialect').value)
  show('answer', JSON.stringify(answer.error ?? answer.result, null, 2), Boolean(answer.error))
}

function showExample() {
  element('params').value = element('method').selectedOptions[0]?.dataset.example ?? '[]'
  show('answer', '')
}

function choose(method: string) {
  element('method').value = method
  showExample()
  element('try').scrollIntoView({ block: 'nearest' })
  element('params').focus({ preventScroll: true })
}

function onSubmit(form: string, output: string, work: () => Promise<void>) {
  element(form).addEventListener('submit', (event) => {
    event.preventDefault()
    work().catch((error) => showProblem(output, error))
  })
}

function start() {
  const { document, location } = window
  if (document.body.dataset.key === 'in-path')
    element('key').value = location.pathname.split('/').findLast(Boolean) ?? ''
  document.getElementById('key')?.addEventListener('input', showUrls)
  showUrls()
  showExample()
  Object.assign(element('openrpc'), { href: `${rootUrl()}/openrpc.json` })
  onSubmit('add', 'wallet', addToWallet)
  onSubmit('convert', 'converted', convert)
  onSubmit('try', 'answer', send)
  element('method').addEventListener('change', showExample)
  document.body.addEventListener('click', ({ target }) => {
    if (target.dataset.copy) void copy(target)
    if (target.dataset.method) choose(target.dataset.method)
  })
  setInterval(refreshStatus, 5000)
}

const HELPERS = [element, show, showProblem, rootUrl, apiKey, endpoint, showUrls, ask, onSubmit]
const ACTIONS = [refreshStatus, copy, addToWallet, convert, send, showExample, choose]

export const SCRIPT = `{${[...HELPERS, ...ACTIONS].join('\n')}\n(${start})()}`
