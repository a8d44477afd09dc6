import { html } from 'hono/html'
import { DEMO_ADVICE } from '../../filecoin/index.ts'

const TOKEN = '0x7dedbfce8c112b49c07a683eaebbbd3c038be8a4'
const BALANCE_OF_HOLDER = '0x70a08231000000000000000000000000dc8503efed4d6243d3ca4d51a53622e2ab6e1832'
const NESTED_CALLS = '0x9856f641d454c78eca96cab27ac59773a33e971376e98e8f7cfaa7a3565fb92b'
const MULTISIG_PAYMENT = '0xca42a53095c20492c46fdd94303598665dac4e95ad96d0c78f81ea2d8ac8a489'

/** Requests that the recording can answer. */
export const DEMO_REQUESTS = [
  { title: 'A block', method: 'eth_getBlockByNumber', params: ['0x10', false] },
  { title: "A token's balance", method: 'eth_call', params: [{ to: TOKEN, data: BALANCE_OF_HOLDER }, 'latest'] },
  { title: 'A trace', method: 'debug_traceTransaction', params: [NESTED_CALLS, { tracer: 'callTracer' }] },
  { title: 'A transaction by its hash', method: 'filecoin_describeTransaction', params: [MULTISIG_PAYMENT] },
]

const button = ({ title, method, params }: (typeof DEMO_REQUESTS)[number]) =>
  html`<button type="button" data-request="${JSON.stringify({ method, params })}">${title}</button>`

export const renderDemoNotice = () => html`<section id="demo">
  <h2>This is a recording</h2>
  <p>It is a short private chain that does not advance. ${DEMO_ADVICE}</p>
  <p>Try: ${DEMO_REQUESTS.map((request) => html`${button(request)} `)}</p>
  <p>Or look up: <button type="button" data-query="${NESTED_CALLS}">Where the gas went</button>
    <button type="button" data-query="${MULTISIG_PAYMENT}">A multisig's payment</button></p>
</section>`
