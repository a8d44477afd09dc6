import { mapAsync } from 'es-toolkit'
import { quantity } from '../../src/codec/bytes.ts'
import { sleep, span } from '../../src/support/index.ts'
import { CONTRACTS, createSyntheticChain } from '../../test/support/synthetic-chain.ts'
import { createSyntheticNode } from '../../test/support/synthetic-node.ts'
import { call, markdownTable } from '../client.ts'
import { startMeasured } from './process.ts'

const EPOCHS_A_MONTH = 86_400
const WARM_UP_EPOCHS = 2
const EPOCHS = 5
const POLL_MS = 500
const KEYS = span(1, 20).map((n) => `key${n}`)

/** The Workers Paid plan, in dollars: what a month includes, and the price of a million more. */
const BASE_PRICE = 5
const PRICES = { calls: [10e6, 0.3], cpuMs: [30e6, 0.02], requests: [1e6, 0.15], rows: [50e6, 1] }

/** Counts the objects' requests, alarms among them, and the rows that they write. A GET gives the counts. */
const COUNTING = `import worker, * as real from './worker.js'
const counts = { requests: 0, rows: 0 }
const cursors = []
function counting(Real, events) {
  class Counting extends Real {
    constructor(state, env) {
      const { sql, kv } = state.storage
      const exec = sql.exec.bind(sql)
      sql.exec = (...args) => cursors[cursors.push(exec(...args)) - 1]
      for (const [holder, name] of [[kv, 'put'], [state.storage, 'setAlarm']]) {
        const write = holder[name].bind(holder)
        holder[name] = (...args) => (counts.rows++, write(...args))
      }
      super(state, env)
    }
  }
  for (const event of events) {
    Counting.prototype[event] = async function (...args) {
      counts.requests++
      const result = await Real.prototype[event].apply(this, args)
      for (const cursor of cursors.splice(0)) counts.rows += cursor.rowsWritten
      return result
    }
  }
  return Counting
}
const eventsOf = (Real) => Object.getOwnPropertyNames(Real.prototype).filter((name) => name !== 'constructor')
export const Shard = counting(real.Shard, eventsOf(real.Shard))
export const Follower = counting(real.Follower, eventsOf(real.Follower))
export default { fetch: (request, ...rest) => request.method === 'GET' ? Response.json(counts) : worker.fetch(request, ...rest) }`

function mixAt(chain) {
  const latest = chain.executed().at(-1)
  const block = quantity(latest.height)
  return [
    ['eth_blockNumber'],
    ['eth_getBlockByNumber', block, false],
    ['eth_getTransactionReceipt', chain.hashesOf(latest)[0]],
    ['eth_getLogs', { fromBlock: block, toBlock: block, address: CONTRACTS[0] }],
  ]
}

async function measure(callsAMonth: number, rateLimit: number) {
  const chain = createSyntheticChain({ epochs: 5, transactions: 10 })
  const node = await createSyntheticNode(chain).listen()
  const settings = { upstream: node.url, apiKeys: KEYS, rateLimit, pollMs: POLL_MS }
  const worker = await startMeasured({ settings, wrapper: COUNTING })
  const calls = span(1, Math.round(callsAMonth / EPOCHS_A_MONTH))

  async function run(epochs: number) {
    for (const _ of span(1, epochs)) {
      chain.extend()
      await sleep(POLL_MS)
      const mix = mixAt(chain)
      const ask = (n) => call(`${worker.url}/${KEYS[(n >> 2) % KEYS.length]}`, ...mix[n % mix.length])
      await mapAsync(calls, ask, { concurrency: 4 })
    }
    return { ...(await (await fetch(worker.url)).json()), cpuMs: worker.cpuMs() }
  }

  const [before, after] = [await run(WARM_UP_EPOCHS), await run(EPOCHS)]
  await Promise.all([worker.close(), node.close()])
  const aMonth = (name: string) => ((after[name] - before[name]) * EPOCHS_A_MONTH) / EPOCHS
  return { calls: callsAMonth, cpuMs: aMonth('cpuMs'), requests: aMonth('requests'), rows: aMonth('rows') }
}

export async function costTable() {
  const rows = []
  for (const [title, calls, rateLimit] of [
    ['Idle', 0, 6000],
    ['Small', 1e6, 6000],
    ['Busy', 100e6, 6000],
    ['Busy, without a rate limit', 100e6, 0],
  ] as const) {
    const used = await measure(calls, rateLimit)
    const dollars = Object.entries(PRICES).reduce(
      (sum, [name, [included, price]]) => sum + (Math.max(0, used[name] - included) * price) / 1e6,
      BASE_PRICE,
    )
    rows.push([title, ...Object.values(used).map((count) => (count / 1e6).toFixed(1)), `$${dollars.toFixed(0)}`])
  }
  return markdownTable(['Millions a month', 'Calls', 'CPU ms', 'Object requests', 'Rows written', 'Price'], rows)
}
