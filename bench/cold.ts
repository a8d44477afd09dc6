// What a first request costs. Usage: npm run bench -- cold NATIVE_URL [--lotus ETHEREUM_URL] [--lotus-gateway URL]
// [--node-pid PID] [--redis URL] [--runs N]
// With Redis, each run is a new replica that finds what the runs before it translated.

import { readFileSync } from 'node:fs'
import { parseArgs } from 'node:util'
import { createGateway } from '../src/app.ts'
import { quantity } from '../src/codec/bytes.ts'
import { createServerRuntime, openStorage } from '../src/node/runtime.ts'
import { startServer } from '../src/node/server.ts'
import { replyToText } from '../src/rpc/reply.ts'
import { resolveSettings } from '../src/settings/index.ts'
import { sleep, span } from '../src/support/index.ts'
import { bodyOf, call, markdownTable, median } from './client.ts'
import { inspectChain } from './throughput/workload.ts'

const SETTLE_MS = 30
/** Time for a replica to finish writing to Redis, which it does after answering. */
const SHARING_MS = 200
const MS_PER_TICK = 10

const text = { type: 'string' }
const options = {
  lotus: text,
  'lotus-gateway': text,
  runs: { ...text, default: '40' },
  redis: text,
  'node-pid': text,
  epochs: { ...text, default: '100' },
}
const { values, positionals } = parseArgs({ options, allowPositionals: true })
const RUNS = Number(values.runs)
const WARM_UP_RUNS = RUNS >> 1
const settings = resolveSettings({
  upstream: positionals,
  redis: values.redis,
  logLevel: 'silent',
  pollMs: 600_000,
  indexWindow: 0,
})

function nodeCpuMs() {
  if (!values['node-pid']) return Number.NaN
  const [user, system] = readFileSync(`/proc/${values['node-pid']}/stat`, 'utf8')
    .split(') ')[1]
    .split(' ')
    .slice(11, 13)
  return (Number(user) + Number(system)) * MS_PER_TICK
}

const ownCpuMs = () => (process.cpuUsage().user + process.cpuUsage().system) / 1000

/** Asks a new gateway that knows the head and nothing else. A round trip is a request that had to wait for another. */
async function askCold(body, clients, upstream) {
  const runtime = createServerRuntime(settings)
  let [trips, calls, requests] = [0, 0, 0]
  async function fetch(url, init) {
    const depth = trips + 1
    requests++
    calls += init.body.match(/"jsonrpc"/g).length
    const response = await runtime.fetch(url, init)
    trips = Math.max(trips, depth)
    return response
  }
  const gateway = createGateway({ ...settings, upstream }, { runtime: { ...runtime, fetch }, storage: openStorage })
  const { chain } = gateway.services
  await chain.network()
  await chain.stateOf((await chain.head.current()).latest).account(`0xff${'0'.repeat(38)}`)
  // The head has only just been read, and reading it again would wait its turn.
  await sleep(SETTLE_MS)
  trips = 0
  calls = 0
  requests = 0
  const before = { wall: performance.now(), own: ownCpuMs(), node: nodeCpuMs() }
  const [reply] = await Promise.all(
    span(1, clients).map(() => gateway.rpc.answer(body, { dialect: 'filecoin', client: 'bench' })),
  )
  const cost = {
    trips,
    calls,
    requests,
    wall: performance.now() - before.wall,
    own: ownCpuMs() - before.own,
    node: nodeCpuMs() - before.node,
  }
  const { error } = JSON.parse(replyToText(reply))
  if (values.redis) await sleep(SHARING_MS)
  await gateway.close()
  if (error) throw new Error(error.message)
  return cost
}

async function lotusMs(method, params) {
  const times = []
  for (const _ of span(1, RUNS)) {
    const start = performance.now()
    await call(values.lotus, method, ...params)
    times.push(performance.now() - start)
  }
  return median(times).toFixed(1)
}

async function measure(body, clients, upstream) {
  const runs = []
  for (const run of span(1, WARM_UP_RUNS + RUNS)) {
    const cost = await askCold(body, clients, upstream)
    if (run > WARM_UP_RUNS) runs.push(cost)
  }
  return runs
}

async function behindLotusGateway(body, clients) {
  const runs = await measure(body, clients, [values['lotus-gateway']])
  return `${median(runs.map(({ wall }) => wall)).toFixed(1)} (${median(runs.map(({ requests }) => requests))})`
}

async function row(title, method, params, clients = 1) {
  const runs = await measure(bodyOf(method, params), clients, settings.upstream)
  const mean = (name) => (runs.reduce((sum, cost) => sum + cost[name], 0) / RUNS).toFixed(0).replace('NaN', '')
  const wall = median(runs.map((cost) => cost.wall)).toFixed(1)
  return [
    title,
    mean('trips'),
    mean('calls'),
    mean('own'),
    mean('node'),
    wall,
    values['lotus-gateway'] ? await behindLotusGateway(bodyOf(method, params), clients) : '',
    values.lotus && clients === 1 && !method.startsWith('debug_') ? await lotusMs(method, params) : '',
  ]
}

const server = await startServer({ ...settings, port: 0 })
const { small, large, token, holders, latest } = await inspectChain(server.url, Number(values.epochs))
await server.close()

const [few, many] = [small.transactions.length, large.transactions.length]
const range = { fromBlock: quantity(Math.max(1, latest - 2879)), toBlock: quantity(latest) }
const rows = [
  await row(`Receipts of ${few}`, 'eth_getBlockReceipts', [small.number]),
  await row(`Receipts of ${many}`, 'eth_getBlockReceipts', [large.number]),
  await row('The same, by 100 clients at once', 'eth_getBlockReceipts', [large.number], 100),
  await row(`Traces of ${few}`, 'trace_block', [small.number]),
  await row(`Traces of ${many}`, 'trace_block', [large.number]),
  await row('The same, by callTracer', 'debug_traceBlockByNumber', [large.number, { tracer: 'callTracer' }]),
  await row(`A rare log in ${range.toBlock - range.fromBlock + 1} epochs`, 'eth_getLogs', [
    { ...range, address: token, topics: [null, null, holders.at(-1)] },
  ]),
]
console.log(
  markdownTable(
    [
      'Cold',
      'Round trips',
      'Native calls',
      'Gateway CPU ms',
      'Node CPU ms',
      'Time ms',
      'Behind lotus-gateway, ms (requests)',
      'Lotus ms',
    ],
    rows,
  ),
)
