import type { Description, Party, Payload } from '../../methods/describe.ts'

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
    params: [{ ...JSON.parse(chain), rpcUrls: [endpoint('/ethereum')] }],
  })
  show('wallet', 'The wallet has the network.')
}

async function call(method: string, ...params: unknown[]) {
  const { result, error } = await ask(method, params)
  if (error) throw error
  return result
}

function formatFil(attoFil: string): string {
  const digits = String(BigInt(attoFil)).padStart(19, '0')
  return `${digits.slice(0, -18)}.${digits.slice(-18)}`.replace(/\.?0*$/, ' FIL')
}

function formatParty({ address, kind, ethereumAddress }: Party): string {
  return `${address} (${kind ?? 'no actor'})${ethereumAddress ? `, or ${ethereumAddress}` : ''}`
}

function formatPayload({ raw, decodedBy, decoded }: Payload): string {
  if (decodedBy) return JSON.stringify(decoded, null, 2)
  return raw === '0x' ? 'none' : raw
}

function formatTransaction({ hash, cid, from, to, value, method, methodName, params, receipt }: Description): string {
  const lines = [
    `Method: ${methodName ?? 'unknown'} (${BigInt(method)})`,
    `Status: ${receipt ? `${receipt.exitName ?? 'failed'} (exit code ${receipt.exitCode}), in block ${Number(receipt.blockNumber)}` : 'pending'}`,
    `From: ${formatParty(from)}`,
    `To: ${formatParty(to)}`,
    `Value: ${formatFil(value)}`,
    `Parameters: ${formatPayload(params)}`,
    receipt && `Result: ${formatPayload(receipt.result)}`,
    receipt && `Fee: ${formatFil(receipt.fee.total)}`,
    receipt && `  base fee, burnt: ${formatFil(receipt.fee.baseFeeBurn)}`,
    receipt && `  over-estimation, burnt: ${formatFil(receipt.fee.overestimationBurn)}`,
    receipt && `  tip: ${formatFil(receipt.fee.tip)}`,
    `Hash: ${hash}`,
    `CID: ${cid}`,
  ]
  return lines.filter(Boolean).join('\n')
}

async function find(query: string): Promise<string> {
  if (/^[ft]\d/i.test(query)) return String(await call('Filecoin.FilecoinAddressToEthAddress', query, 'latest'))
  if (/^0x.{0,50}$/i.test(query)) return String(await call('Filecoin.EthAddressToFilecoinAddress', query))
  if (!/^(0x|baf)/i.test(query)) throw new Error('Expected a hash (0x…), a CID (bafy…) or an address (0x… or f…).')
  const hash = /^0x/i.test(query) ? query : await call('Filecoin.EthGetTransactionHashByCid', query)
  const found = hash && (await call('filecoin_describeTransaction', hash))
  if (!found) throw new Error('No such transaction is in the index or the pool.')
  return formatTransaction(found as Description)
}

async function lookUp() {
  show('found', '…')
  show('found', await find(element('query').value.trim()))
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

function sendRequest(request: string) {
  const { method, params } = JSON.parse(request) as { method: string; params: unknown[] }
  choose(method)
  element('params').value = JSON.stringify(params)
  send().catch((error) => showProblem('answer', error))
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
  onSubmit('lookup', 'found', lookUp)
  onSubmit('try', 'answer', send)
  element('method').addEventListener('change', showExample)
  document.body.addEventListener('click', ({ target }) => {
    if (target.dataset.copy) void copy(target)
    if (target.dataset.method) choose(target.dataset.method)
    if (target.dataset.request) sendRequest(target.dataset.request)
  })
  setInterval(refreshStatus, 5000)
}

const HELPERS = [element, show, showProblem, rootUrl, apiKey, endpoint, showUrls, ask, call, onSubmit]
const FORMATS = [formatFil, formatParty, formatPayload, formatTransaction]
const ACTIONS = [refreshStatus, copy, addToWallet, find, lookUp, send, sendRequest, showExample, choose]

export const SCRIPT = `{${[...HELPERS, ...FORMATS, ...ACTIONS].join('\n')}\n(${start})()}`
