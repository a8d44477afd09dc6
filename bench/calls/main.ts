// eth_call beside Lotus's own, for calls that nobody has made before. See docs/performance.md.
// Usage: AGREEMENT_KEY=0x… npm run bench -- calls --lotus ETHEREUM_URL [--upstream NATIVE_URL] [--only TEXT]

import { once } from 'node:events'
import { createServer } from 'node:http'
import { text as readText } from 'node:stream/consumers'
import { parseArgs } from 'node:util'
// The build, since tsx adds work to every closure.
import { startServer } from 'fevm-gateway/node'
import { sleep, span } from '../../src/support/index.ts'
import { bodyOf, call, markdownTable, median, post } from '../client.ts'
import { RUNTIMES } from '../load/gateways.ts'
import { measure } from '../throughput/load.ts'
import { deployWorkload } from './workload.ts'

const FAR_MS = 80
const RUNS = { warmUp: 5, warm: 11, cold: 5, compiling: 3, load: 7 }
const LOAD = { changing: true, answerBytes: 0, connections: 16, seconds: 3 }

const option = (fallback) => ({ type: 'string', default: fallback })
const { values } = parseArgs({
  options: { lotus: option('http://127.0.0.1:1234/rpc/v1'), upstream: option(''), only: option('') },
})
if (!process.env.AGREEMENT_KEY)
  throw new Error('Set AGREEMENT_KEY to the private key of a funded account on a test chain.')
const { lotus } = values
const upstream = values.upstream || lotus
const { block, calls, holders, other } = await deployWorkload(lotus, process.env.AGREEMENT_KEY)

/** The same node at a distance. A round trip is a request that had to wait for another. */
async function farFrom(url) {
  const far = { url: '', counts: { trips: 0, calls: 0 } }
  const server = createServer(async (request, response) => {
    const { counts } = far
    const depth = counts.trips + 1
    const [body] = await Promise.all([readText(request), sleep(FAR_MS)])
    const answer = await post(url, body)
    counts.trips = Math.max(counts.trips, depth)
    counts.calls += body.split('"jsonrpc"').length - 1
    response.setHeader('content-type', 'application/json').end(answer)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  far.url = `http://127.0.0.1:${server.address().port}/rpc/v1`
  return far
}

const [farLotus, farNode] = [await farFrom(lotus), await farFrom(upstream)]
const startGateway = (url) =>
  startServer({ upstream: [url], port: 0, logLevel: 'silent', indexWindow: 0, pollMs: 600_000 })

/** It changes no answer, but keeps a call in the gateway. */
const OVERRIDE = { [`0x${'11'.repeat(20)}`]: { balance: '0x1' } }

async function timed(url, ...params) {
  const start = performance.now()
  const result = await call(url, 'eth_call', ...params)
  return { result, ms: performance.now() - start }
}

async function sideBySide(gatewayUrl, lotusUrl, request, overrides = []) {
  const theirs = await timed(lotusUrl, request, block)
  farNode.counts = { trips: 0, calls: 0 }
  const ours = await timed(gatewayUrl, request, block, ...overrides)
  if (ours.result !== theirs.result) throw new Error(`the gateway says ${ours.result}, and Lotus ${theirs.result}`)
  return { ours: ours.ms, theirs: theirs.ms, ...farNode.counts }
}

// A process of its own, as Lotus has.
const near = await RUNTIMES.node.start({ upstream, logLevel: 'silent', indexWindow: 0 }, {})

async function warm(make) {
  const runs = []
  // With the override, a call that would go to the node fails the benchmark.
  for (const n of span(1, RUNS.warmUp + RUNS.warm)) runs.push(await sideBySide(near.url, lotus, make(n), [OVERRIDE]))
  return runs.slice(RUNS.warmUp)
}

/** Each run is a new gateway that has called another contract, and nothing else. The first only compile its code. */
const cold = (overrides) => async (make) => {
  const runs = []
  for (const n of span(1, RUNS.compiling + RUNS.cold)) {
    const gateway = await startGateway(farNode.url)
    await call(gateway.url, 'eth_call', other, block, OVERRIDE)
    runs.push(await sideBySide(gateway.url, farLotus.url, make(n), overrides))
    await gateway.close()
  }
  return runs.slice(RUNS.compiling)
}

const far = (title, make) => [
  [`Cold and far: ${title}`, cold([]), make],
  [`Cold and far, with an override: ${title}`, cold([OVERRIDE]), make],
]

const CASES = [
  ['100,000 rounds of arithmetic', warm, calls.arithmetic],
  ['20,000 rounds of wide MULMOD and DIV', warm, calls.wide],
  ['40,000 hashes', warm, calls.hashes],
  ['A Uniswap 3 quote', warm, calls.quote],
  ['A Multicall of 100 balances', warm, calls.multicall],
  ...far('balanceOf', calls.balanceOf),
  ...far('200 of 2,000 slots', calls.slots),
  ...far('a Uniswap 3 quote', calls.quote),
  ...far('a Multicall of 100 balances', calls.multicall),
]

const rows = []
for (const [title, run, make] of CASES.filter(([title]) => title.includes(values.only))) {
  const runs = await run(make)
  const [ours, theirs, trips, nodeCalls] = ['ours', 'theirs', 'trips', 'calls'].map((name) =>
    median(runs.map((figures) => figures[name])),
  )
  rows.push([title, theirs.toFixed(1), ours.toFixed(1), (ours / theirs).toFixed(2), trips || '', nodeCalls || ''])
  console.error(`measured: ${rows.at(-1).join(' | ')}`)
}
console.log(markdownTable(['Call', 'Lotus ms', 'Gateway ms', 'Ratio', 'Round trips', 'Node calls'], rows))

const RATES = [
  ['balanceOf for ever-new holders', (n) => bodyOf('eth_call', [calls.balanceOf(n), block])],
  ['Estimates of ever-new token transfers', (n) => bodyOf('eth_estimateGas', [calls.transfer(n)])],
]

for (const [title, make] of RATES.filter(([title]) => title.includes(values.only))) {
  const bodies = span(1, holders).map(make)
  await measure([near.url], bodies, LOAD)
  const rounds = []
  for (const _ of span(1, RUNS.load))
    rounds.push([await measure([lotus], bodies, LOAD), await measure([near.url], bodies, LOAD)])
  const [theirs, ours] = [0, 1].map((column) => Math.round(median(rounds.map((rates) => rates[column]))))
  console.log(`\n${title}: ${ours} a second, ${(ours / theirs).toFixed(1)} times Lotus's ${theirs}.`)
}
await near.close()
process.exit()
