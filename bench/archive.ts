// The size and speed of the hash archive: npx tsx bench/archive.ts REDIS_URL [HASHES]. Give it a Redis of its own.

import { randomBytes } from 'node:crypto'
import type { Hex } from '../src/codec/bytes.ts'
import { createRedisIndex } from '../src/index/redis/index.ts'
import { connectRedis } from '../src/store/redis/connection.ts'
import { createRedisStorage } from '../src/store/redis/index.ts'
import { defaultRuntime, span } from '../src/support/index.ts'

const [url = '', total = '1000000'] = process.argv.slice(2)
const PER_TIPSET = 100
const PER_STRETCH = 1000

const connection = connectRedis(url)
const prefix = async () => 'fevm:1:314-0000000000000000:'
const { archive, history } = createRedisIndex(
  createRedisStorage(prefix, { redisTimeoutMs: 10_000 }, defaultRuntime, () => connection).redis,
)

const newHash = (): Hex => `0x${randomBytes(32).toString('hex')}`
const usedBytes = async () => Number(/used_memory:(\d+)/.exec(String(await connection.send('info', 'memory')))?.[1])

/** Prints the median time of the runs, and the memory that they added for each hash. */
async function measure<T>(
  name: string,
  runs: number,
  hashes: number,
  make: (run: number) => T,
  work: (input: T, run: number) => Promise<unknown>,
) {
  const before = await usedBytes()
  const times: number[] = []
  for (const run of span(0, runs - 1)) {
    const input = make(run)
    const startedAt = performance.now()
    await work(input, run)
    times.push(performance.now() - startedAt)
  }
  const size = hashes ? `, ${Math.round(((await usedBytes()) - before) / (runs * hashes))} bytes a hash` : ''
  console.log(`${name}: ${times.sort((a, b) => a - b)[runs >> 1]?.toFixed(2)} ms${size}`)
}

const tipset = () => span(1, PER_TIPSET).map(newHash)
const rangeOf = (run: number) => [run * PER_STRETCH, (run + 1) * PER_STRETCH - 1] as const
const stretch = (run: number) => span(...rangeOf(run)).flatMap((height) => tipset().map((hash) => ({ hash, height })))
const hashesInStretch = PER_TIPSET * PER_STRETCH

await measure(`note a tipset of ${PER_TIPSET}`, 500, PER_TIPSET, tipset, (hashes, run) => archive.add(run, hashes))
await measure(
  `save ${hashesInStretch} of history`,
  Math.ceil(Number(total) / hashesInStretch),
  hashesInStretch,
  stretch,
  async (entries, run) => {
    await history.write(rangeOf(run), entries)
    await history.markFilled(rangeOf(run))
  },
)
await measure('look a hash up', 500, 0, newHash, archive.find)
connection.close()
