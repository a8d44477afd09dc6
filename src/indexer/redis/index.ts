import type { Hex } from '../../codec/bytes.ts'
import type { HashArchive, RedisClient, RedisClients } from '../../store/index.ts'
import { CODE, groupBy, RpcError, sleep } from '../../support/index.ts'
import type { Kind, Query } from '../keys.ts'
import { common, type HeightRange, type Hints, without } from '../ranges.ts'
import { createBuckets, type IndexEntry } from './buckets.ts'
import { createFilledRanges, OPEN_END } from './filled.ts'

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

const ALL: HeightRange = [0, OPEN_END]
const HASH_KINDS: readonly Kind[] = ['hashes', 'eth-hashes']

/** The index of final epochs. Several processes may fill it at once, and writing a range twice does no harm. */
export interface History {
  /** `isNeeded` says that the node could not give the same instead, so that Redis is waited for longer. */
  search(query: Query, range: HeightRange, isNeeded: boolean): Promise<Hints>
  /** The parts of a range that were never filled or have been lost. `isThorough` reads it whole, to find any damage. */
  missing(kind: Kind, range: HeightRange, isThorough?: boolean): Promise<HeightRange[]>
  /** The entries must be all that the kind has in the range. */
  write(kind: Kind, range: HeightRange, entries: readonly IndexEntry[]): Promise<void>
  /** Records that the range is whole, from when on a loss in it is noticed. Replicas extend one that ends at `OPEN_END`. */
  markFilled(kind: Kind, range: HeightRange): Promise<void>
  /** Notes hashes that are not final, which are then found as those are that a replica has seen. */
  note(height: number, hashes: readonly Hex[]): Promise<void>
  /** Reads which ranges have been filled. False if Redis has never been within reach. */
  refresh(): Promise<boolean>
  filled(kind: Kind): HeightRange[]
  /** Where the range begins that replicas extend. */
  extendedFrom(kind: Kind): number | undefined
  /** How often a search has met a gap where there should be none. */
  losses(): number
}

interface Promises {
  /** The height that an open range must have reached by now. */
  due(): Promise<number>
  /** The start of an open range of hashes that must be there, even if Redis has lost its own record of it. */
  hashesFrom?: number | undefined
}

const RETRY_MS = 2000
/** Seldom, since some hosts of Redis bill by the command, and every search for a hash reads the record anyway. */
const REFRESH_MS = 60_000

/** The part of the index that replicas share. */
export function createRedisIndex({ quick, slow, bulk, keyPrefix }: RedisClients, { due, hashesFrom }: Promises) {
  const filled = createFilledRanges(keyPrefix)
  let losses = 0

  /** The first part of what is expected that is not covered. */
  async function firstGap(expected: HeightRange[], covered: HeightRange[], [from, to]: HeightRange) {
    const end = expected.some((range) => range[1] === OPEN_END) ? await due() : to
    return common(without(expected, covered), [[from, Math.min(to, end)]])[0]
  }

  async function search(redis: RedisClient, query: Query, range: HeightRange) {
    // The filled ranges are written after the buckets, so they are taken before them.
    const expected = filled.of(query.kind)
    const hints = await createBuckets(redis, keyPrefix).search(query, range)
    const lost = await firstGap(expected, hints.covered, range)
    if (lost) losses++
    return { ...hints, kind: query.kind, lost }
  }

  async function note(redis: RedisClient, height: number, hashes: readonly Hex[]) {
    const prefix = await keyPrefix()
    const slots = [...groupBy(hashes, (hash) => hash[2]).values()]
    const keysOf = (slot: Hex[]) => slot.map((hash) => seenKey(prefix, hash))
    await Promise.all(slots.map((slot) => redis.run(NOTE, keysOf(slot), height, SEEN_TTL_MS)))
  }

  async function seenAt(redis: RedisClient, hash: Hex) {
    const members = (await redis.send('smembers', seenKey(await keyPrefix(), hash))) as Uint8Array[]
    return members.map((member) => Number(new TextDecoder().decode(member))).filter((height) => height >>> 0 === height)
  }

  /** Looks among the hashes that replicas have seen lately, which is a help, and in filled history, which is a promise. */
  async function find(hash: Hex) {
    const kinds = () => HASH_KINDS.filter((kind) => hashesFrom !== undefined || filled.of(kind).length)
    const redis = kinds().length ? slow : quick
    const [seen] = await Promise.all([seenAt(redis, hash).catch(() => []), filled.refresh(redis)])
    const found = await Promise.all(kinds().map((kind) => search(redis, { kind, conditions: [[hash]] }, ALL)))
    const heights = found.flatMap((hints) => hints.heights)
    const stated: HeightRange[] = hashesFrom === undefined ? [] : [[hashesFrom, OPEN_END]]
    const covered = found.flatMap((hints) => hints.covered)
    const damaged = found.find((hints) => hints.lost)
    const lost = damaged?.lost ?? (await firstGap(stated, covered, ALL))
    // A height that a replica noted may be on a dropped branch, so it does not make up for a loss.
    if (!lost || heights.length) return [...new Set([...seen, ...heights])]
    // Where the record is gone too, only a run without --to sets replicas extending history again.
    const options = damaged ? `--from ${lost[0]} --to ${lost[1]} --keys ${damaged.kind}` : `--from ${hashesFrom}`
    const remedy = `the operator can restore it with: fevm-gateway index ${options}`
    throw new RpcError(CODE.unavailable, `part of the transaction index has been lost, or is behind; ${remedy}`)
  }

  const { missing, write } = createBuckets(bulk, keyPrefix)
  const history: History = {
    search: (query, range, isNeeded) => search(isNeeded ? slow : quick, query, range),
    missing,
    write,
    note: (height, hashes) => note(bulk, height, hashes),
    markFilled: (kind, range) => filled.extend(bulk, kind, range),
    extendedFrom(kind) {
      const starts = filled.of(kind).flatMap(([from, to]) => (to === OPEN_END ? from : []))
      return starts.length ? Math.min(...starts) : undefined
    },
    refresh: () => filled.refresh(slow),
    filled: filled.of,
    losses: () => losses,
  }

  return {
    archive: { add: (height, hashes) => note(quick, height, hashes), find } satisfies HashArchive,
    history,
    /** Keeps reading which history has been filled, so that its loss is noticed even if nobody has searched it yet. */
    async watchFilled(signal: AbortSignal): Promise<void> {
      let isKnown = false
      while (!signal.aborted) {
        // Not awaited, so that a silent Redis or node cannot hold up a shutdown.
        void history.refresh().then((isRead) => {
          isKnown = isRead
        })
        await sleep(RETRY_MS, signal)
        if (isKnown) await sleep(REFRESH_MS - RETRY_MS, signal)
      }
    },
  }
}
