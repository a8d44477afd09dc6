// What the index and a cold block ask of a node, on generated tipsets of mainnet's size. Usage: npm run bench -- blocks

import { createGateway } from '../src/app.ts'
import { quantity } from '../src/codec/bytes.ts'
import { createEpochReader } from '../src/indexer/keys.ts'
import { replyToText } from '../src/rpc/reply.ts'
import { span } from '../src/support/index.ts'
import { addMainnetMessages } from '../test/support/synthetic/mainnet-messages.ts'
import { createSyntheticChain } from '../test/support/synthetic-chain.ts'
import { createSyntheticNode } from '../test/support/synthetic-node.ts'
import { bodyOf, markdownTable, median } from './client.ts'

const EPOCHS = 20
const BLOCKS_IN_TIPSET = 5
const RUNS = 7
const WARM_UP_RUNS = 3
/** The first epochs show every party and every emitter. */
const SEEN = span(1, 2)
const MEASURED = span(SEEN.length + 1, SEEN.length + EPOCHS)

const chain = createSyntheticChain({ epochs: 0 })
for (const _ of span(1, MEASURED.at(-1) + 1)) {
  chain.extend()
  for (const _ of span(2, BLOCKS_IN_TIPSET)) chain.widen(0)
}
addMainnetMessages(chain)
const node = createSyntheticNode(chain)

// Each answer is made once, so that the node's work is not counted as the gateway's.
const answers = new Map()
const cost = { calls: 0, lookups: 0, bytes: 0 }

async function answer(url, { id, ...call }) {
  const key = JSON.stringify(call)
  if (!answers.has(key)) {
    const text = await (await node.fetch(url, { body: key })).text()
    answers.set(key, Buffer.from(text.slice(text.indexOf(','))))
  }
  cost.calls++
  if (/StateLookupID|StateGetActor/.test(call.method)) cost.lookups++
  return [Buffer.from(`{"id":${id}`), answers.get(key)]
}

async function fetch(url, { body }) {
  const request = JSON.parse(body)
  const entries = await Promise.all([request].flat().map((call) => answer(url, call)))
  const listed = () => [...entries.flatMap((entry, at) => [Buffer.from(at ? ',' : '['), ...entry]), Buffer.from(']')]
  const bytes = Buffer.concat(Array.isArray(request) ? listed() : entries[0])
  cost.bytes += bytes.length
  return new Response(bytes)
}

const asking =
  (method, ...rest) =>
  async ({ rpc }, heights) => {
    for (const height of heights) {
      const body = bodyOf(method, [quantity(height), ...rest])
      const start = replyToText(await rpc.answer(body, { dialect: 'filecoin', client: 'bench' })).slice(0, 200)
      if (start.includes('"error"')) throw new Error(start)
    }
  }

const receipts = asking('eth_getBlockReceipts')

const logs = ({ services: { chain } }, heights) =>
  Promise.all(heights.map(async (height) => chain.logs.of(await chain.rounds.get(height))))

/** As one step of the index, which reads its epochs together. */
const indexing =
  (...kinds) =>
  ({ services: { chain } }, heights) => {
    const readEpoch = createEpochReader(chain)
    return Promise.all(heights.map(async (height) => readEpoch(await chain.head.current(), height, kinds)))
  }

/** The cost of one epoch to a new gateway. */
async function measure(read, heights, seen) {
  const gateway = createGateway({ indexWindow: 0, pollMs: 600_000 }, { runtime: { fetch } })
  await Promise.all([gateway.services.chain.head.current(), gateway.services.chain.network()])
  await receipts(gateway, seen)
  Object.assign(cost, { calls: 0, lookups: 0, bytes: 0 })
  const before = process.cpuUsage()
  await read(gateway, heights)
  const { user, system } = process.cpuUsage(before)
  await gateway.close()
  return [cost.calls, cost.lookups, cost.bytes / 1000, (user + system) / 1000].map((total) => total / heights.length)
}

async function row(title, read, heights, seen) {
  const runs = []
  for (const _ of span(1, WARM_UP_RUNS + RUNS)) runs.push(await measure(read, heights, seen))
  const figure = (column) => median(runs.slice(WARM_UP_RUNS).map((run) => run[column]))
  return [title, ...[0, 1, 2].map((column) => figure(column).toFixed(0)), figure(3).toFixed(1)]
}

const rows = [
  await row('An epoch of the index', indexing('hashes', 'logs', 'accounts'), MEASURED, SEEN),
  await row('The same for logs alone', indexing('logs'), MEASURED, SEEN),
  await row('The logs of a block', logs, MEASURED, SEEN),
  await row('A block with hashes only', asking('eth_getBlockByNumber', false), MEASURED, []),
  await row('A full block, parties seen before', asking('eth_getBlockByNumber', true), MEASURED, SEEN),
  await row('Its receipts, parties seen before', receipts, MEASURED, SEEN),
  await row('Its receipts, no party seen before', receipts, [1], []),
]
console.log(markdownTable(['Cold', 'Native calls', 'Of which lookups', 'kB read', 'CPU ms'], rows))
