import { quantity } from '../../src/codec/bytes.ts'
import { span } from '../../src/support/index.ts'
import { exchanges, scenario } from '../../test/support/recording.ts'
import { startReplayNode } from '../../test/support/replay-node.ts'
import { call, markdownTable, median } from '../client.ts'
import { EMPTY_WORKER, startMeasured, WITHOUT_STORES } from './process.ts'

const STARTS = 7
const FIRST_RUNS = 3
const RUNS = 15

const { blocks, accounts, contracts, transactions } = scenario
const [few, many] = [quantity(blocks.frames), quantity(blocks.busy)]
const recorded = (name) =>
  exchanges().find(
    ({ method, params, response }) => method === name && params[0].to === contracts.Token && response.result,
  ).params

const KINDS = [
  ['`eth_getBalance`', 'eth_getBalance', accounts.alice.address, 'latest'],
  ['`eth_call` of a token', 'eth_call', ...recorded('eth_call')],
  ['`eth_estimateGas` of a token', 'eth_estimateGas', ...recorded('eth_estimateGas')],
  ['`eth_sendRawTransaction`', 'eth_sendRawTransaction', transactions.inPool.raw],
  ['A block of 13 transactions', 'eth_getBlockByNumber', few, true],
  ['Receipts of 200 transactions', 'eth_getBlockReceipts', many],
  ['`eth_getLogs` over 68 epochs', 'eth_getLogs', { fromBlock: '0x1', toBlock: 'latest', address: contracts.Token }],
  ['`trace_block` of 13', 'trace_block', few],
  ['`trace_block` of 200', 'trace_block', many],
]

async function inWorkerd(options, use) {
  const worker = await startMeasured(options)
  try {
    return await use(worker)
  } finally {
    await worker.close()
  }
}

async function medianOf(runs, measure) {
  const values = []
  for (const _ of span(1, runs)) values.push(await measure())
  return median(values)
}

/** What loading the bundle adds to the start of workerd. */
export async function startUpMs() {
  const started = (wrapper) => medianOf(STARTS, () => inWorkerd({ settings: {}, wrapper }, ({ cpuMs }) => cpuMs()))
  return (await started(undefined)) - (await started(EMPTY_WORKER))
}

export async function cpuTable() {
  // The recorded node would refuse the same transaction again.
  const accepted = { result: { '/': transactions.inPool.cid } }
  const node = await startReplayNode({ intercept: (method) => (method.includes('MpoolPush') ? accepted : undefined) })
  const options = { settings: { upstream: node.url, pollMs: 600_000 }, wrapper: WITHOUT_STORES }

  async function cost(worker, ...request) {
    const before = worker.cpuMs()
    await call(worker.url, ...request)
    return worker.cpuMs() - before
  }

  async function cold(worker, ...request) {
    await fetch(`${worker.url}/healthz`)
    await call(worker.url, 'eth_blockNumber')
    return cost(worker, ...request)
  }

  const rows = []
  for (const [title, ...request] of [['`eth_blockNumber`', 'eth_blockNumber'], ...KINDS]) {
    const first = await medianOf(FIRST_RUNS, () => inWorkerd(options, (worker) => cost(worker, ...request)))
    const later = await inWorkerd(options, async (worker) => [
      await medianOf(RUNS, () => cold(worker, ...request)),
      await medianOf(RUNS, () => cost(worker, ...request)),
    ])
    rows.push([title, first.toFixed(0), ...later.map((ms) => ms.toFixed(1))])
  }
  await node.close()
  return markdownTable(['CPU ms', "An isolate's first request", 'Not cached', 'Asked again'], rows)
}
