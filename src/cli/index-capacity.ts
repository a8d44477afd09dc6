import { mean } from 'es-toolkit'
import type { IndexChain } from '../chain/index.ts'
import type { View } from '../chain/view.ts'
import { epochsIn, type Gaps, kindsAt } from '../indexer/backfill.ts'
import { createEpochReader } from '../indexer/keys.ts'
import { heightAfter, sizeOf } from '../indexer/ranges.ts'
import { bytesFor } from '../indexer/redis/buckets.ts'
import type { RedisClient } from '../store/index.ts'
import { ignore, span } from '../support/index.ts'

const SAMPLES = 20

/** Reads a sample that is spread over some gaps, and gives a way to tell how much memory epochs like those take. */
export async function sampleBytes(chain: IndexChain, view: View, gaps: Gaps): Promise<(epochs: Gaps) => number> {
  const readEpoch = createEpochReader(chain)
  const epochs = epochsIn(gaps)
  const spread = span(0, SAMPLES - 1).map((at) =>
    heightAfter(Math.floor(((at + 0.5) * sizeOf(epochs)) / SAMPLES), epochs),
  )
  const heights = [...new Set(spread)].filter((height) => height !== undefined)
  await chain.node.admit({ priority: 'background' }, heights.length)
  const readings = await Promise.all(heights.map((height) => readEpoch(view, height, kindsAt(gaps, height))))

  return (wanted) => {
    let bytes = 0
    for (const [kind, ranges] of wanted) {
      const counts = readings.flatMap(({ epoch }) => epoch?.keys[kind]?.length ?? [])
      if (counts.length) bytes += bytesFor(kind, mean(counts) * sizeOf(ranges))
    }
    return bytes
  }
}

export interface Memory {
  limit: number
  used: number
  /** Whether the cache makes room for the index. */
  evicts: boolean
}

/** Undefined where Redis has no limit, or does not tell it. A cluster's shards are taken to be alike. */
export async function readMemory(redis: RedisClient): Promise<Memory | undefined> {
  const read = async (command: string, section: string) => {
    const reply = (await redis.send(command, section).catch(ignore)) as Uint8Array | undefined
    const text = new TextDecoder().decode(reply)
    return (name: string) => new RegExp(`^${name}:(\\S+)`, 'm').exec(text)?.[1]
  }
  const info = await read('info', 'default')
  const shards = info('cluster_enabled') === '1' ? Number((await read('cluster', 'info'))('cluster_size')) : 1
  const [limit, used] = [shards * Number(info('maxmemory')), shards * Number(info('used_memory'))]
  return limit > 0 ? { limit, used, evicts: info('maxmemory_policy') !== 'noeviction' } : undefined
}
