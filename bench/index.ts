// Logs over the whole chain, and the size of the index. Usage: npm run bench:index -- REDIS_URL [EPOCHS]
// Give it a Redis of its own. The first run fills it, which takes some minutes.

import { createServer } from 'node:http'
import { word } from '../src/codec/bytes.ts'
import { accountKey, logKeys } from '../src/index/keys.ts'
import { SEGMENT } from '../src/index/redis/buckets.ts'
import { finalHeight } from '../src/index/search.ts'
import { startServer } from '../src/node/server.ts'
import { connectRedis } from '../src/store/redis/connection.ts'
import { span } from '../src/support/index.ts'
import { addMainnetMessages } from '../test/support/synthetic/mainnet-messages.ts'
import { CONTRACTS, createSyntheticChain, EVENTS } from '../test/support/synthetic-chain.ts'
import { createSyntheticNode } from '../test/support/synthetic-node.ts'
import { call, markdownTable, median } from './client.ts'

const [redisUrl = '', longest = '4000000'] = process.argv.slice(2)
const MATCHES = 100
const RUNS = 3
const WINDOW = 1000
/** Keys in an epoch: the means of five real tipsets of mainnet. */
const DENSITY = { hashes: 128, 'eth-hashes': 2, logs: 9, accounts: 143, 'eth-accounts': 4 }

const redis = connectRedis(redisUrl)
const scan = async (pattern) => (await redis.send('keys', pattern)).map(String)

let seed = 1
const random = () => {
  seed = (seed * 48_271) % 0x7fffffff
  return seed / 0x7fffffff
}
const digits = () => Math.floor(random() * 2 ** 32).toString(16).padStart(8, '0')
const newKey = () => `0x${digits()}${digits()}`
/** A few of a pool's keys are in most epochs, and most are in few. */
const pickFrom = (pool) => pool[Math.floor(pool.length ** random()) - 1]

/** A chain whose only messages are in 100 tipsets of mainnet's size, spread evenly. The index makes up the rest. */
function createChain(epochs: number) {
  const chain = createSyntheticChain({ epochs: 0 })
  for (const _ of span(1, MATCHES)) {
    chain.extend({ nulls: Math.floor((epochs - WINDOW) / MATCHES) - 2, transactions: 4 })
    for (const _ of span(2, 5)) chain.widen(0)
    chain.extend({ transactions: 0 })
  }
  const matching = chain.executed(1).filter(({ total, parent }) => total > parent.total)
  while (chain.head().height < epochs) chain.extend({ transactions: 0 })
  const empty = { ...chain.methods }
  addMainnetMessages(chain)
  for (const name of ['ChainGetParentMessages', 'ChainGetParentReceipts']) {
    const full = chain.methods[name]
    chain.methods[name] = (block) => (matching.includes(chain.parentOf(block)) ? full : empty[name])(block)
  }
  chain.methods.ChainGetBlockMessages = empty.ChainGetBlockMessages
  // Each length has keys of its own in Redis.
  chain.methods.StateGetNetworkParams = () => ({ ...empty.StateGetNetworkParams(), Eip155ChainID: epochs })
  return { chain, matching }
}

/** Serves a chain on the loopback. Each answer is made once, so that the node's work is not counted as the gateway's. */
async function serve(chain) {
  const node = createSyntheticNode(chain)
  const answers = new Map()
  const seen = { tipsets: 0 }
  async function answer({ id, ...call }) {
    const key = JSON.stringify(call)
    if (!answers.has(key)) {
      const text = await (await node.fetch('', { body: key })).text()
      answers.set(key, Buffer.from(text.slice(text.indexOf(','))))
    }
    if (call.method.endsWith('ChainGetParentMessages')) seen.tipsets++
    return [Buffer.from(`{"id":${id}`), answers.get(key)]
  }
  const server = createServer(async (request, response) => {
    if (request.method !== 'POST') return response.writeHead(404).end()
    const body = JSON.parse(Buffer.concat(await request.toArray()))
    const entries = await Promise.all([body].flat().map(answer))
    const listed = () => [...entries.flatMap((entry, at) => [Buffer.from(at ? ',' : '['), ...entry]), Buffer.from(']')]
    response.end(Buffer.concat(Array.isArray(body) ? listed() : entries[0]))
  })
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve))
  return { upstream: `http://127.0.0.1:${server.address().port}/rpc/v1`, seen, server }
}

/** Every epoch has a log with the first event's signature, as with Transfer, and two keys that never come again. */
async function fillLogs({ chain: { head }, index: { history } }, { chain, matching }) {
  const [anyLog, , common] = logKeys(CONTRACTS[0], [EVENTS[0]])
  const pool = span(1, 200_000).map(newKey)
  const real = matching.flatMap((tipset) =>
    chain.logsOf(tipset).flatMap(({ address, topics }) => logKeys(address, topics).map((key) => ({ key, height: tipset.height }))),
  )
  for (const [first, last] of await history.missing('logs', [0, finalHeight(await head.current())])) {
    for (let from = first; from <= last; from += SEGMENT / 4) {
      const range = [from, Math.min(last, from + SEGMENT / 4 - 1)]
      const entries = [...real]
      for (const height of span(...range)) {
        const keys = new Set([anyLog, common, newKey(), newKey()])
        while (keys.size < DENSITY.logs) keys.add(pickFrom(pool))
        for (const key of keys) entries.push({ key, height })
      }
      await history.write('logs', range, entries)
    }
  }
}

async function measureSearches(epochs: number) {
  const made = createChain(epochs)
  const { upstream, seen, server } = await serve(made.chain)
  const start = () => startServer({ upstream, redis: redisUrl, port: 0, logLevel: 'silent', indexRate: 1e6, indexWindow: WINDOW })
  const gateway = await start()
  await fillLogs(gateway.gateway.services, made)
  await gateway.close()

  const filters = {
    'A contract with logs in 100 epochs': { address: CONTRACTS[0] },
    'The same, and a topic that every epoch has': { address: CONTRACTS[0], topics: [EVENTS] },
    'A topic in one epoch': { topics: [null, word(7)] },
    'An address that never logged': { address: `0x${'ab'.repeat(20)}` },
  }
  const results = Object.keys(filters).map(() => [])
  // The first run warms the process and the node up. Each search gets a new replica, and a Redis with no tipsets.
  for (const _ of span(0, RUNS)) {
    for (const [at, filter] of Object.values(filters).entries()) {
      const replica = await start()
      while ((await call(replica.url, 'eth_capabilities')).logs.oldestBlock !== '0x0');
      const cached = (await scan('fevm:*')).filter((key) => !key.includes(':index:'))
      if (cached.length) await redis.send('del', ...cached)
      seen.tipsets = 0
      const startedAt = performance.now()
      const result = await call(replica.url, 'eth_getLogs', { fromBlock: '0x0', ...filter })
      results[at].push({ ms: performance.now() - startedAt, logs: result.length, tipsets: seen.tipsets })
      await replica.close()
    }
  }
  server.close()
  return Object.keys(filters).map((title, at) => {
    const { logs, tipsets } = results[at].at(-1)
    return [title, epochs.toLocaleString('en-US'), logs, tipsets, median(results[at].slice(1).map(({ ms }) => ms)).toFixed(1)]
  })
}

const rows = [...(await measureSearches(Number(longest) / 10)), ...(await measureSearches(Number(longest)))]
console.log(markdownTable(['From block 0', 'Epochs', 'Logs', 'Tipsets read', 'ms'], rows))
redis.close()
