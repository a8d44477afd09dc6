import { FINALITY } from '../../chain/view.ts'
import type { Hex } from '../../codec/bytes.ts'
import type { Settings } from '../../settings/index.ts'
import type { RedisClient, RedisClients } from '../../store/index.ts'
import { CODE, groupBy, ignore, RpcError, sleep } from '../../support/index.ts'
import { ALL_KINDS, HASH_KINDS, type Kind } from '../kinds.ts'
import { common, type HeightRange, union, without } from '../ranges.ts'
import { type Branch, type Candidates, type Epoch, finalHeight, type IndexStore, type Query } from '../store.ts'
import { createAnchors } from './anchors.ts'
import { createBuckets } from './buckets.ts'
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

/** The milliseconds since a replica first found this Redis without the key, as after a flush. */
const AGE = `
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local since = tonumber(redis.pcall('GET', KEYS[1]))
if since then return now - since end
redis.call('SET', KEYS[1], string.format('%d', now), 'PX', ${SEEN_TTL_MS})
return 0`

/** A replica that knows of history puts the record of it back this soon. Others look seldom, as some hosts bill commands. */
const WATCH_MS = { history: 2000, none: 60_000 }
const RESTORED_MS = WATCH_MS.history + 1000

/** History grows by so many epochs at a time, since a save touches every bucket of hashes. */
export const BATCH = 256
/** The shortest window that always meets history. */
export const MIN_WINDOW = FINALITY + 2 * BATCH

/** The height up to which replicas extend history. */
export const targetHeight = (branch: Branch): number => finalHeight(branch) - (finalHeight(branch) % BATCH)

/** The height that history must have reached by now, where replicas extend it. */
export const dueHeight = (branch: Branch, indexWindow: number): number =>
  Math.min(targetHeight(branch) - BATCH, branch.latest.height - indexWindow)

/** The index that replicas share. It covers only final epochs, and notes the hashes of later ones that are put. */
export interface History extends IndexStore {
  /** `isNeeded` says that the node could not give the same instead, so that Redis is waited for longer. */
  search(query: Query, range: HeightRange, branch: Branch, isNeeded?: boolean): Promise<Candidates>
  /** `isThorough` reads the range whole, to find any damage. */
  coverage(kind: Kind, range: HeightRange, branch: Branch, isThorough?: boolean): Promise<HeightRange[]>
  /** Records that a range should be whole, so that a loss in it is noticed. Replicas extend one that ends at `OPEN_END`. */
  markFilled(kind: Kind, range: HeightRange): Promise<void>
  /** Reads which ranges have been filled. False if Redis has never been within reach. */
  refresh(): Promise<boolean>
  /** Keeps reading them, and puts back the record of them if Redis loses it, until the signal aborts. */
  watch(signal: AbortSignal): Promise<void>
  filled(kind: Kind): HeightRange[]
  /** Where the range begins that replicas extend. */
  extendedFrom(kind: Kind): number | undefined
  /** The epoch from which every hash should be found. Undefined if no hashes were ever filled. */
  promisedHashes(): Promise<{ kind: Kind; from: number } | undefined>
  /** How often a search has met a gap where there should be none. */
  losses(): number
}

export function createRedisIndex(
  { quick, slow, bulk, keyPrefix }: RedisClients,
  { indexWindow, indexFrom }: Pick<Settings, 'indexWindow' | 'indexFrom'>,
): History {
  const filled = createFilledRanges(keyPrefix)
  const anchors = createAnchors(keyPrefix)
  let losses = 0

  async function note(redis: RedisClient, height: number, hashes: readonly Hex[]) {
    const prefix = await keyPrefix()
    const slots = [...groupBy(hashes, (hash) => hash[2]).values()]
    const keysOf = (slot: Hex[]) => slot.map((hash) => seenKey(prefix, hash))
    await Promise.all(slots.map((slot) => redis.run(NOTE, keysOf(slot), height, SEEN_TTL_MS)))
  }

  async function notedAt(redis: RedisClient, hash: Hex) {
    const members = (await redis.send('smembers', seenKey(await keyPrefix(), hash))) as Uint8Array[]
    return members.map((member) => Number(new TextDecoder().decode(member))).filter((height) => height >>> 0 === height)
  }

  async function put(epochs: readonly Epoch[], branch: Branch) {
    const final = epochs.filter(({ height }) => height <= finalHeight(branch))
    for (const { height, keys } of epochs)
      if (height > finalHeight(branch)) await note(bulk, height, keys.hashes ?? keys['eth-hashes'] ?? [])
    if (!final.length) return
    const newest = final.reduce((a, b) => (a.height > b.height ? a : b))
    const buckets = createBuckets(bulk, await anchors.advance(bulk, newest, branch))
    for (const kind of ALL_KINDS) {
      const own = final.filter(({ keys }) => keys[kind])
      const entries = own.flatMap(({ height, keys }) => keys[kind]?.map((key) => ({ key, height })) ?? [])
      for (const range of union(own.map(({ height }) => [height, height]))) {
        await buckets.write(kind, range, entries)
        await filled.extend(bulk, kind, range)
      }
    }
  }

  /** Version 0.1 also covered epochs that were not final, which a re-org may have replaced since. */
  const finalPart = ([from, to]: HeightRange, branch: Branch): HeightRange => [from, Math.min(to, finalHeight(branch))]

  async function search(query: Query, range: HeightRange, branch: Branch, isNeeded = true) {
    const redis = isNeeded ? slow : quick
    // The filled ranges are written after the buckets, so they are taken before them.
    const expected = common(filled.of(query.kind), [[range[0], Math.min(range[1], dueHeight(branch, indexWindow))]])
    const hashes = query.kind === 'hashes' ? query.conditions.flat() : []
    const [prefix, , ...noted] = await Promise.all([
      anchors.prefixFor(redis, branch),
      // A replica that has answered from history must know of it if it is lost.
      hashes.length && filled.refresh(redis),
      ...hashes.map((hash) => notedAt(redis, hash).catch(() => [])),
    ])
    const found = prefix ? await createBuckets(redis, prefix).search(query, range) : { heights: [], covered: [] }
    if (without(expected, found.covered).length) losses++
    const heights = [...new Set([...noted.flat(), ...found.heights])]
    return { heights, covered: common(found.covered, [finalPart(range, branch)]) }
  }

  async function coverage(kind: Kind, range: HeightRange, branch: Branch, isThorough = false) {
    const prefix = await anchors.prefixFor(bulk, branch)
    return prefix ? createBuckets(bulk, prefix).coverage(kind, finalPart(range, branch), isThorough) : []
  }

  const ageMs = async () => Number(await quick.run(AGE, [`${await keyPrefix()}index:since`]).catch(() => RESTORED_MS))

  function knownHashes() {
    const [kind = 'hashes'] = HASH_KINDS.filter((own) => filled.of(own).length)
    const starts = HASH_KINDS.flatMap((own) => filled.of(own)[0]?.[0] ?? []).concat(indexFrom ?? [])
    return starts.length ? { kind, from: Math.min(...starts) } : undefined
  }

  /** Just after a flush, that Redis has no record says nothing until the replicas that know one have put it back. */
  async function promisedHashes() {
    if (knownHashes()) return knownHashes()
    const youngMs = RESTORED_MS - (await ageMs())
    if (youngMs > 0) await sleep(Math.min(youngMs, RESTORED_MS))
    if (await filled.refresh(quick)) return knownHashes()
    throw new RpcError(CODE.unavailable, "the gateway's store (Redis) is unavailable; try again shortly")
  }

  async function watch(signal: AbortSignal) {
    let readAt = Number.NEGATIVE_INFINITY
    async function read() {
      if (!(await filled.refresh(slow))) return
      readAt = Date.now()
      if (!knownHashes()) await ageMs()
    }
    for (; !signal.aborted; await sleep(WATCH_MS.history, signal)) {
      const isDue = HASH_KINDS.some((kind) => filled.of(kind).length) || Date.now() - readAt >= WATCH_MS.none
      // Not awaited, so that a silent Redis or node cannot hold up a shutdown.
      if (isDue) read().catch(ignore)
    }
  }

  return {
    put,
    note: (height, hashes) => note(quick, height, hashes),
    search,
    coverage,
    markFilled: (kind, range) => filled.extend(bulk, kind, range),
    refresh: () => filled.refresh(slow),
    watch,
    filled: filled.of,
    extendedFrom: (kind) => filled.of(kind).find(([, to]) => to === OPEN_END)?.[0],
    promisedHashes,
    losses: () => losses,
  }
}
