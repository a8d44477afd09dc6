// Logs over the whole chain, and the size of the index. Usage: npm run bench -- index REDIS_URL [EPOCHS]
// Give it a Redis of its own. The first run fills it, which takes some minutes.

import { fork } from 'node:child_process'
import { once } from 'node:events'
import { word } from '../../src/codec/bytes.ts'
import { createBuckets } from '../../src/indexer/redis/buckets.ts'
import { startServer } from '../../src/node/server.ts'
import { connectRedis } from '../../src/store/redis/connection.ts'
import { createRedisStorage } from '../../src/store/redis/index.ts'
import { defaultRuntime, span } from '../../src/support/index.ts'
import { CONTRACTS, EVENTS } from '../../test/support/synthetic-chain.ts'
import { call, markdownTable, median } from '../client.ts'
import { createChain, serve, WINDOW } from './chain.ts'
import { DENSITY, fillFirstBucket, fillLogs } from './keys.ts'
import { measureWindow } from './window.ts'

const [redisUrl = '', longest = '4000000'] = process.argv.slice(2)
const EPOCHS = Number(longest)
const RUNS = 5

const redis = connectRedis(redisUrl)
const scan = async (pattern) => (await redis.send('keys', pattern)).map(String)

const replicas = fork(new URL('replicas.ts', import.meta.url))
const setReplica = async (settings) => replicas.send({ settings }) && (await once(replicas, 'message'))[0]

async function measureSearches(epochs: number) {
  const made = createChain(epochs)
  const { upstream, seen, server } = await serve(made.chain)
  const settings = { upstream, redis: redisUrl, redisTimeoutMs: 10_000, indexRate: 1e6, indexWindow: WINDOW }
  Object.assign(settings, { port: 0, logLevel: 'silent' })
  const gateway = await startServer(settings)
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
      const replica = await setReplica(settings)
      while ((await call(replica.url, 'eth_capabilities')).logs.oldestBlock !== '0x0');
      const cached = (await scan('fevm:*')).filter((key) => !key.includes(':index:'))
      if (cached.length) await redis.send('del', ...cached)
      seen.tipsets = 0
      const startedAt = performance.now()
      const result = await call(replica.url, 'eth_getLogs', { fromBlock: '0x0', ...filter })
      results[at].push({ ms: performance.now() - startedAt, logs: result.length, tipsets: seen.tipsets })
      await setReplica(undefined)
    }
  }
  server.close()
  return Object.keys(filters).map((title, at) => {
    const { logs, tipsets } = results[at].at(-1)
    return [
      title,
      epochs.toLocaleString('en-US'),
      logs,
      tipsets,
      median(results[at].slice(1).map(({ ms }) => ms)).toFixed(1),
    ]
  })
}

async function bytesOf(pattern) {
  const sizes = await Promise.all((await scan(pattern)).map((key) => redis.send('memory', 'usage', key, 'samples', 0)))
  return sizes.reduce((sum, size) => sum + size)
}

/** Logs are measured whole, and each other kind by one full bucket. */
async function measureSize(kind) {
  const storage = createRedisStorage(
    async () => 'size:',
    { redisTimeoutMs: 60_000 },
    defaultRuntime,
    () => redis,
  )
  const buckets = createBuckets(storage.redis.bulk, 'size:index:')
  const keys = DENSITY[kind] * EPOCHS
  const first = kind === 'hashes' ? 'bucket:0' : kind === 'eth-hashes' ? `${kind}:0` : `{${kind}:0}:0`
  const sampled = kind === 'logs' ? keys : await fillFirstBucket(buckets, kind, EPOCHS)
  const perKey = (await bytesOf(kind === 'logs' ? `fevm:1:${EPOCHS}-*:index:{logs:*` : `size:index:${first}`)) / sampled
  return [kind, DENSITY[kind], perKey.toFixed(1), ((perKey * keys) / 1e9).toFixed(2)]
}

console.log(`A window of 2,880 epochs takes ${(measureWindow(2880).bytes / 1e6).toFixed(1)} MB.\n`)
const searches = [...(await measureSearches(EPOCHS / 10)), ...(await measureSearches(EPOCHS))]
console.log(markdownTable(['From block 0', 'Epochs', 'Logs', 'Tipsets read', 'ms'], searches))
const sizes = []
for (const kind of Object.keys(DENSITY)) sizes.push(await measureSize(kind))
console.log(`\n${markdownTable(['Kind', 'Keys in an epoch', 'Bytes a key', `GB for ${EPOCHS} epochs`], sizes)}`)
redis.close()
replicas.disconnect()
