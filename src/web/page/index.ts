import { sha256 } from '@noble/hashes/sha2.js'
import { utf8ToBytes } from '@noble/hashes/utils.js'
import { once } from 'es-toolkit'
import { html, raw } from 'hono/html'
import type { HtmlEscapedString } from 'hono/utils/html'
import type { z } from 'zod'
import { ZERO_ADDRESS } from '../../codec/address.ts'
import { toBase64, word } from '../../codec/bytes.ts'
import type { Method } from '../../methods/method.ts'
import { VERSION } from '../../support/index.ts'
import { DOCUMENTED_METHODS, defaultOf, isRequired, signatureOf } from '../openrpc.ts'
import { renderDemoNotice } from './demo.ts'
import { SCRIPT, STYLE } from './inlined.ts'

const FIRST_METHOD = 'eth_getBlockByNumber'

/** A required parameter's example is the first of these that it accepts, unless its declaration gives one. */
const SAMPLES = ['latest', '0x1', ZERO_ADDRESS, word(0), '0x', false, [], {}, 'newHeads', { [ZERO_ADDRESS]: ['0x0'] }]

function sampleOf(param: z.ZodType): unknown {
  if (!isRequired(param)) return defaultOf(param)
  const examples = (param.meta()?.examples ?? []) as unknown[]
  return [...examples, ...SAMPLES].find((sample) => param.safeParse(sample).success) ?? null
}

function exampleOf({ params }: Method): unknown[] {
  const samples = Object.values(params).map(sampleOf)
  return samples.slice(0, samples.findLastIndex((sample) => sample !== undefined) + 1)
}

const option = (method: Method) =>
  html`<option data-example="${JSON.stringify(exampleOf(method))}" ${method.name === FIRST_METHOD && 'selected'}>${method.name}</option>`

const item = (method: Method) =>
  html`<li><button type="button" data-method="${method.name}">${method.name}</button><code>(${signatureOf(method)})</code><span>${method.summary}</span></li>`

/** The method reference and its try-it box. */
const renderReference = once(
  () => html`<div class="pair">
<section>
  <h2>Methods</h2>
  ${DOCUMENTED_METHODS.map(({ title, methods }) => html`<details><summary>${title} <small>${methods.length}</small></summary><ul>${methods.map(item)}</ul></details>`)}
</section>
<section class="following">
  <h2>Try it</h2>
  <form id="try">
    <div class="row">
      <label>Method <select id="method">${DOCUMENTED_METHODS.map(({ title, methods }) => html`<optgroup label="${title}">${methods.map(option)}</optgroup>`)}</select></label>
      <label>Dialect <select id="dialect"><option>ethereum</option><option>filecoin</option></select></label>
    </div>
    <label>Parameters <textarea id="params" rows="3" spellcheck="false" autocapitalize="off"></textarea></label>
    <button>Send</button>
    <pre id="answer" aria-live="polite" tabindex="0"></pre>
  </form>
</section>
</div>`,
)

/** Whether calls need an API key, and if so whether the page's own URL ends in one. The page never holds it. */
export type KeyUse = '' | 'wanted' | 'in-path'

const ENDPOINTS = [
  { title: 'For wallets, libraries and most tools', path: '/ethereum', scheme: 'http' },
  { title: 'The same over WebSocket', path: '/ethereum', scheme: 'ws' },
  { title: 'For software that is set up for Lotus', path: '', scheme: 'http' },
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
  <button type="button" data-copy="url-${at}" aria-describedby="url-${at}">Copy</button>
</div>`

export function renderPage(figures: HtmlEscapedString | Promise<HtmlEscapedString>, keyUse: KeyUse, isDemo: boolean) {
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
  ${isDemo && renderDemoNotice()}
  <div id="status">${figures}</div>
  <section>
    <h2>Look up</h2>
    <form id="lookup" class="row">
      <label>Hash, message CID, address or block number <input id="query" placeholder="0x…, bafy…, f… or 123" required spellcheck="false" autocapitalize="off" autocomplete="off"></label>
      <button>Look up</button>
    </form>
    <div id="found" aria-live="polite" tabindex="-1"></div>
  </section>
  <section>
    <h2>Connect</h2>
    ${keyUse && html`<label>API key <input id="key" type="password" autocomplete="off"></label>`}
    ${ENDPOINTS.map(endpointRow)}
    <form id="add"><button>Add to MetaMask</button><output id="wallet"></output></form>
  </section>
  ${renderReference()}
</main>
<footer>Version ${VERSION} · <a id="openrpc" href="openrpc.json">OpenRPC document</a></footer>
<script>${raw(SCRIPT)}</script>
</body>
</html>`
}
