import { maxBy, partition } from 'es-toolkit'
import { FINALITY } from '../../chain/view.ts'
import type { Hex } from '../../codec/bytes.ts'
import type { Settings } from '../../settings/index.ts'
import type { RedisClient, RedisClients } from '../../store/index.ts'
import { groupBy } from '../../support/index.ts'
import { ALL_KINDS, type Kind } from '../kinds.ts'
import { common, type HeightRange, union, without } from '../ranges.ts'
import { type Branch, type Candidates, type Epoch, finalHeight, type IndexStore, type Query } from '../store.ts'
import { createBuckets } from './buckets.ts'
import { advanceAnchor, createFilledRecord, type FilledRecord, findAnchor } from './filled.ts'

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
export interface History extends IndexStore, FilledRecord {
  /** `isNeeded` says that the node could not give the same instead, so that Redis is waited for longer. */
  search(query: Query, range: HeightRange, branch: Branch, isNeeded?: boolean): Promise<Candidates>
  /** `isThorough` reads the range whole, to find any damage. */
  coverage(kind: Kind, range: HeightRange, branch: Branch, isThorough?: boolean): Promise<HeightRange[]>
  /** How often a search has met a gap where there should be none. */
  losses(): number
}

export function createRedisIndex(
  clients: RedisClients,
  { indexWindow, indexFrom }: Pick<Settings, 'indexWindow' | 'indexFrom'>,
): History {
  const { quick, slow, bulk, keyPrefix } = clients
  const record = createFilledRecord(clients, indexFrom)
  const indexPrefix = async () => `${await keyPrefix()}index:`
  const setNames = new WeakMap<Branch, string>()
  let losses = 0

  async function bucketsFor(redis: RedisClient, branch: Branch) {
    const prefix = await indexPrefix()
    const name = setNames.get(branch) ?? (await findAnchor(redis, prefix, branch))?.name
    if (name === undefined) return undefined
    setNames.set(branch, name)
    return createBuckets(redis, prefix + name)
  }

  async function note(height: number, hashes: readonly Hex[], redis = quick) {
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
    const [final, later] = partition(epochs, ({ height }) => height <= finalHeight(branch))
    for (const { height, keys } of later) await note(height, keys.hashes ?? keys['eth-hashes'] ?? [], bulk)
    const newest = maxBy(final, ({ height }) => height)
    if (!newest) return
    const prefix = await indexPrefix()
    const buckets = createBuckets(bulk, prefix + (await advanceAnchor(bulk, prefix, newest, branch)))
    for (const kind of ALL_KINDS) {
      const own = final.filter(({ keys }) => keys[kind])
      const entries = own.flatMap(({ height, keys }) => keys[kind]?.map((key) => ({ key, height })) ?? [])
      for (const range of union(own.map(({ height }) => [height, height]))) {
        await buckets.write(kind, range, entries)
        await record.markFilled(kind, range)
      }
    }
  }

  /** Version 0.1 also covered epochs that were not final, which a re-org may have replaced since. */
  const finalPart = ([from, to]: HeightRange, branch: Branch): HeightRange => [from, Math.min(to, finalHeight(branch))]

  async function search(query: Query, range: HeightRange, branch: Branch, isNeeded = true) {
    const redis = isNeeded ? slow : quick
    // The filled ranges are written after the buckets, so they are taken before them.
    const expected = common(record.filled(query.kind), [[range[0], Math.min(range[1], dueHeight(branch, indexWindow))]])
    const hashes = query.kind === 'hashes' ? query.conditions.flat() : []
    const [buckets, , ...noted] = await Promise.all([
      bucketsFor(redis, branch),
      // A replica that has answered from history must know of it if it is lost.
      hashes.length && record.refresh(redis),
      ...hashes.map((hash) => notedAt(redis, hash).catch(() => [])),
    ])
    const found = (await buckets?.search(query, range)) ?? { heights: [], covered: [] }
    if (without(expected, found.covered).length) losses++
    const heights = [...new Set([...noted.flat(), ...found.heights])]
    return { heights, covered: common(found.covered, [finalPart(range, branch)]) }
  }

  async function coverage(kind: Kind, range: HeightRange, branch: Branch, isThorough = false) {
    const buckets = await bucketsFor(bulk, branch)
    return buckets?.coverage(kind, finalPart(range, branch), isThorough) ?? []
  }

  return { ...record, put, note, search, coverage, losses: () => losses }
}
