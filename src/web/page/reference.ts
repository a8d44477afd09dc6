import { html } from 'hono/html'
import type { z } from 'zod'
import { ZERO_ADDRESS } from '../../codec/address.ts'
import { word } from '../../codec/bytes.ts'
import type { Method } from '../../methods/method.ts'
import { DOCUMENTED_METHODS } from '../openrpc/index.ts'
import { defaultOf, isRequired, signatureOf } from '../openrpc.ts'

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
export const renderReference = () => html`<div class="pair">
<section>
  <h2>Methods</h2>
  ${DOCUMENTED_METHODS.map(({ title, methods }) => html`<details><summary>${title} <small>${methods.length}</small></summary><ul>${methods.map(item)}</ul></details>`)}
</section>
<section class="following">
  <h2>Try it</h2>
  <form id="try">
    <div class="row">
      <label>Method <select id="method">${DOCUMENTED_METHODS.map(({ title, methods }) => html`<optgroup label="${title}">${methods.map(option)}</optgroup>`)}</select></label>
      <label>Dialect <select id="dialect"><option>filecoin</option><option>ethereum</option></select></label>
    </div>
    <label>Parameters <textarea id="params" rows="3" spellcheck="false" autocapitalize="off"></textarea></label>
    <button>Send</button>
    <pre id="answer" aria-live="polite"></pre>
  </form>
</section>
</div>`
