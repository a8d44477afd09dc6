import pLimit from 'p-limit'
import type { Hex } from '../../codec/bytes.ts'
import { jsonFormat } from '../../store/format.ts'
import type { HashArchive, KeyPrefix, RedisClient, RedisClients } from '../../store/index.ts'
import { isWrongType } from '../../store/redis/client.ts'
import { fromEnvelope, toEnvelope } from '../../store/redis/envelope.ts'
import { SWAP } from '../../store/redis/index.ts'
import { CODE, groupBy, RpcError, sleep, span } from '../../support/index.ts'
import { type HeightRange, union, without } from '../ranges.ts'
import { BUCKETS, bucketOf, createBuckets, type IndexEntry } from './buckets.ts'

/** Enough that eviction, or the loss of a cluster's shard, is unlikely to take them all. */
const COPIES = span(0, 7)

const format = jsonFormat<HeightRange[]>()

type FilledRanges = ReturnType<typeof createFilledRanges>

/** The record of which heights have been filled. A process never forgets what it has once read there. */
function createFilledRanges(keyPrefix: KeyPrefix) {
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
    /** Learns what it can from the copies within reach, and says whether there was one. */
    async refresh(redis: RedisClient, copies = COPIES): Promise<boolean> {
      const reads = await Promise.allSettled(copies.map(async (copy) => readCopy(redis, await keyOf(copy))))
      return reads.some(({ status }) => status === 'fulfilled')
    },
    async extend(redis: RedisClient, range: HeightRange): Promise<void> {
      await Promise.all(COPIES.map(async (copy) => extendCopy(redis, await keyOf(copy), range)))
    },
  }
}

const SEEN_TTL_MS = 30 * 24 * 3600 * 1000

/** Only a key of the wrong type is replaced. After a DEL, even a full Redis would let the script write on. */
const NOTE = `
for _, key in ipairs(KEYS) do
  local added = redis.pcall('SADD', key, ARGV[1])
  if type(added) ~= 'number' then
    if not added.err:find('WRONGTYPE') then return added end
    redis.call('DEL', key)
    redis.call('SADD', key, ARGV[1])
  end
  redis.call('PEXPIRE', key, ARGV[2])
end`

/** The braces put keys in one slot of a cluster, so that a tipset takes 16 commands at most, sent together. */
const seenKey = (prefix: string, hash: Hex) => `${prefix}seen:{${hash[2]}}${hash.slice(3, 18)}`

/** Finds a hash among those that replicas have seen lately, which is a help, and in filled history, which is a promise. */
function createArchive({ quick, slow, keyPrefix }: RedisClients, filledRanges: FilledRanges): HashArchive {
  async function add(height: number, hashes: readonly Hex[]) {
    const prefix = await keyPrefix()
    const slots = [...groupBy(hashes, (hash) => hash[2]).values()]
    const keysOf = (slot: Hex[]) => slot.map((hash) => seenKey(prefix, hash))
    await Promise.all(slots.map((slot) => quick.run(NOTE, keysOf(slot), height, SEEN_TTL_MS)))
  }

  async function seenAt(redis: RedisClient, hash: Hex) {
    const members = (await redis.send('smembers', seenKey(await keyPrefix(), hash))) as Uint8Array[]
    return members.map((member) => Number(new TextDecoder().decode(member))).filter((height) => height >>> 0 === height)
  }

  async function find(hash: Hex) {
    const redis = filledRanges.filled().length ? slow : quick
    // The filled ranges are written after the buckets, so they are read before them.
    const [seen] = await Promise.all([seenAt(redis, hash).catch(() => []), filledRanges.refresh(redis)])
    const promised = filledRanges.filled()
    if (!promised.length) return seen
    const bucket = await createBuckets(redis, keyPrefix).find(hash)
    const [lost] = without(promised, bucket.covers)
    // A height that a replica noted may be on a dropped branch, so it does not make up for a loss.
    if (!lost || bucket.heights.length) return [...new Set([...seen, ...bucket.heights])]
    const [from, to] = lost
    throw new RpcError(
      CODE.unavailable,
      `part of the transaction index has been lost; the operator can restore it with: fevm-gateway index --from ${from} --to ${to}`,
    )
  }

  return { add, find }
}

/** Few, so that serving replicas do not queue behind a filling. */
const BUCKETS_AT_ONCE = 8

/** The filling of old history. Several processes may fill at once, and writing a range twice does no harm. */
export interface History {
  /** The parts of a range that some bucket lacks, because they were never filled or have been lost. */
  missing(range: HeightRange): Promise<HeightRange[]>
  /** The entries must be every transaction in the range. */
  write(range: HeightRange, entries: readonly IndexEntry[]): Promise<void>
  /** Records that the range is whole, from when on a loss in it is an error. */
  markFilled(range: HeightRange): Promise<void>
}

function createHistory(redis: RedisClient, filledRanges: FilledRanges, keyPrefix: KeyPrefix): History {
  const buckets = createBuckets(redis, keyPrefix)
  const inEach = <T>(work: (bucket: number) => Promise<T>) => pLimit(BUCKETS_AT_ONCE).map(BUCKETS, work)

  return {
    missing: async (range) => union((await inEach(buckets.covers)).flatMap((covers) => without([range], covers))),
    async write(range, entries) {
      const byBucket = groupBy(entries, ({ hash }) => bucketOf(hash))
      await inEach((bucket) => buckets.write(bucket, range, byBucket.get(bucket) ?? []))
    },
    markFilled: (range) => filledRanges.extend(redis, range),
  }
}

const RETRY_MS = 2000
/** Seldom, since some hosts of Redis bill by the command, and every search reads the record anyway. */
const REFRESH_MS = 60_000

/** The part of the index that replicas share. */
export function createRedisIndex(clients: RedisClients) {
  const { slow, bulk, keyPrefix } = clients
  const filledRanges = createFilledRanges(keyPrefix)
  const refreshFilled = () => filledRanges.refresh(slow)
  return {
    archive: createArchive(clients, filledRanges),
    history: createHistory(bulk, filledRanges, keyPrefix),
    refreshFilled,
    /** Keeps reading which history has been filled, so that its loss is noticed even if nobody has searched it yet. */
    async watchFilled(signal: AbortSignal): Promise<void> {
      let isKnown = false
      for (let turn = 0; !signal.aborted; turn++) {
        // Not awaited, so that a silent Redis or node cannot hold up a shutdown.
        void filledRanges.refresh(slow, isKnown ? [turn % COPIES.length] : COPIES).then((isRead) => {
          isKnown ||= isRead
        })
        await sleep(RETRY_MS, signal)
        if (isKnown) await sleep(REFRESH_MS - RETRY_MS, signal)
      }
    },
  }
}
