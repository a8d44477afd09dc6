import { type HeightRange, union } from '../../index/ranges.ts'
import { span } from '../../support/collections.ts'
import { jsonFormat } from '../format.ts'
import type { KeyPrefix } from '../index.ts'
import { isWrongType, type RedisClient } from './client.ts'
import { fromEnvelope, toEnvelope } from './envelope.ts'
import { SWAP } from './records.ts'

/** Enough that eviction, or the loss of a cluster's shard, is unlikely to take them all. */
const COPIES = span(0, 7)

const format = jsonFormat<HeightRange[]>()

export type FilledRanges = ReturnType<typeof createFilledRanges>

/** The record of which heights have been filled. A process never forgets what it has once read there. */
export function createFilledRanges(keyPrefix: KeyPrefix) {
  let filled: HeightRange[] = []

  const keyOf = async (copy: number) => `${await keyPrefix()}index:filled:${copy}`

  async function readCopy(redis: RedisClient, key: string) {
    const envelope = (await redis.send('get', key).catch((error) => {
      if (!isWrongType(error)) throw error
    })) as Uint8Array | undefined
    const bytes = envelope && (await fromEnvelope(key, envelope))
    if (bytes) filled = union([...filled, ...format.decode(bytes)])
    return envelope ?? ''
  }

  async function extendCopy(redis: RedisClient, key: string, range: HeightRange) {
    for (let isWritten = false; !isWritten; ) {
      const held = await readCopy(redis, key)
      const next = await toEnvelope(key, format.encode(union([...filled, range])))
      isWritten = (await redis.run(SWAP, [key], held, next, '')) === 1
    }
  }

  return {
    filled: (): readonly HeightRange[] => filled,
    /** Learns what it can from the copies within reach. */
    async refresh(redis: RedisClient): Promise<void> {
      await Promise.allSettled(COPIES.map(async (copy) => readCopy(redis, await keyOf(copy))))
    },
    async extend(redis: RedisClient, range: HeightRange): Promise<void> {
      await Promise.all(COPIES.map(async (copy) => extendCopy(redis, await keyOf(copy), range)))
    },
  }
}
