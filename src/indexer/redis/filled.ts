import { jsonFormat } from '../../store/format.ts'
import type { KeyPrefix, RedisClient } from '../../store/index.ts'
import { isWrongType } from '../../store/redis/client.ts'
import { fromEnvelope, toEnvelope } from '../../store/redis/envelope.ts'
import { SWAP } from '../../store/redis/index.ts'
import { ignore, span } from '../../support/index.ts'
import { ALL_KINDS, type Kind } from '../kinds.ts'
import { type HeightRange, union, without } from '../ranges.ts'

/** Enough that eviction, or the loss of a cluster's shard, is unlikely to take them all. */
const COPIES = span(0, 7)

/** The end of a range that replicas extend as epochs become final. */
export const OPEN_END = 2 ** 32 - 1

type Filled = Partial<Record<Kind, HeightRange[]>>

const format = jsonFormat<Filled | HeightRange[]>()

const merge = (a: Filled, b: Filled): Filled => ({
  // A later version may know more kinds.
  ...a,
  ...b,
  ...Object.fromEntries(
    ALL_KINDS.flatMap((kind) => (a[kind] && b[kind] ? [[kind, union([...a[kind], ...b[kind]])]] : [])),
  ),
})

const holds = (whole: Filled, part: Filled) =>
  ALL_KINDS.every((kind) => !without(part[kind] ?? [], whole[kind] ?? []).length)

/** A record in several copies. A process never forgets what it has once read there, and puts back what Redis loses. */
function createRecord(name: string, keyPrefix: KeyPrefix, toStored: (filled: Filled) => Filled | HeightRange[]) {
  let known: Filled = {}
  let isRead = false
  let turn = 0

  const keyOf = async (copy: number) => `${await keyPrefix()}index:${name}:${copy}`

  async function readCopy(redis: RedisClient, copy: number) {
    const key = await keyOf(copy)
    const envelope = (await redis.send('get', key).catch((error) => {
      if (!isWrongType(error)) throw error
    })) as Uint8Array | undefined
    const bytes = envelope && (await fromEnvelope(key, envelope))
    const stored = bytes ? format.decode(bytes) : {}
    const held = Array.isArray(stored) ? { hashes: stored } : stored
    known = merge(known, held)
    return { key, envelope: envelope ?? '', held }
  }

  async function writeCopy(redis: RedisClient, copy: number, more: Filled) {
    for (let isWritten = false; !isWritten; ) {
      const { key, envelope, held } = await readCopy(redis, copy)
      const next = merge(known, more)
      if (holds(held, next)) return
      isWritten =
        (await redis.run(SWAP, [key], envelope, await toEnvelope(key, format.encode(toStored(next))), '')) === 1
    }
  }

  async function write(redis: RedisClient, more: Filled) {
    await Promise.all(COPIES.map((copy) => writeCopy(redis, copy, more)))
    known = merge(known, more)
  }

  /** Reads every copy until one has been within reach, and then one in turn. Says whether one has. */
  async function refresh(redis: RedisClient): Promise<boolean> {
    const copies = isRead ? [turn++ % COPIES.length] : COPIES
    const reads = await Promise.allSettled(copies.map((copy) => readCopy(redis, copy)))
    const found = reads.flatMap((read) => (read.status === 'fulfilled' ? read.value.held : []))
    if (found.some((held) => !holds(held, known))) await write(redis, {}).catch(ignore)
    isRead ||= found.length > 0
    return isRead
  }

  return { of: (kind: Kind) => known[kind] ?? [], write, refresh }
}

/** Which epochs have been filled, for each kind. The buckets say what is there; this tells a loss from what never was. */
export interface FilledRanges {
  of(kind: Kind): HeightRange[]
  extend(redis: RedisClient, kind: Kind, range: HeightRange): Promise<void>
  /** False if Redis has never been within reach. */
  refresh(redis: RedisClient): Promise<boolean>
}

export function createFilledRanges(keyPrefix: KeyPrefix): FilledRanges {
  // The format keeps closed ranges of hashes in a record of their own.
  const hashes = createRecord('filled', keyPrefix, (filled) => filled.hashes ?? [])
  const rest = createRecord('kinds', keyPrefix, (filled) => filled)

  return {
    of: (kind) => union([...hashes.of(kind), ...rest.of(kind)]),
    extend: (redis, kind, range) =>
      (kind === 'hashes' && range[1] < OPEN_END ? hashes : rest).write(redis, { [kind]: [range] }),
    refresh: async (redis) => (await Promise.all([hashes.refresh(redis), rest.refresh(redis)])).every(Boolean),
  }
}
