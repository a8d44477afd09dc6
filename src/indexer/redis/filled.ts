import { chunk, uniqBy } from 'es-toolkit'
import type { Hex } from '../../codec/bytes.ts'
import { isBeyondLookback, isFault } from '../../filecoin/index.ts'
import { jsonFormat, type RedisClient, type RedisClients } from '../../store/index.ts'
import { redisUnavailable } from '../../store/redis/client.ts'
import { fromEnvelope, toEnvelope } from '../../store/redis/envelope.ts'
import { readEnvelope, SWAP } from '../../store/redis/index.ts'
import { ignore, sleep, span } from '../../support/index.ts'
import { ALL_KINDS, HASH_KINDS, type Kind } from '../kinds.ts'
import { type HeightRange, union, without } from '../ranges.ts'
import type { Branch, Epoch } from '../store.ts'

/** Enough that eviction, or the loss of a cluster's shard, is unlikely to take them all. */
const COPIES = span(0, 7).map((copy) => `kinds:${copy}`)
/** Version 0.1 kept its closed ranges of hashes apart, as a plain list. These are only read. */
const OLD_COPIES = span(0, 7).map((copy) => `filled:${copy}`)

/** The end of a range that replicas extend as epochs become final. */
export const OPEN_END = 2 ** 32 - 1

/** A replica that knows of history puts the record of it back this soon. Others look seldom, as some hosts bill commands. */
export const WATCH_MS = { history: 2000, none: 60_000 }
const RESTORED_MS = WATCH_MS.history + 1000
const YEAR_MS = 365 * 24 * 3600 * 1000

type FilledRanges = Partial<Record<Kind, HeightRange[]>>

const format = jsonFormat<FilledRanges | HeightRange[]>()

/** Kinds that only a later version knows are kept as they are. */
function merge(a: FilledRanges, b: FilledRanges): FilledRanges {
  const merged = { ...a, ...b }
  for (const kind of ALL_KINDS) if (a[kind] && b[kind]) merged[kind] = union([...a[kind], ...b[kind]])
  return merged
}

const holds = (whole: FilledRanges, part: FilledRanges) =>
  ALL_KINDS.every((kind) => !without(part[kind] ?? [], whole[kind] ?? []).length)

/** Which epochs have been filled, for each kind. The buckets say what is there; this tells a loss from what never was. */
export interface FilledRecord {
  filled(kind: Kind): HeightRange[]
  /** The hashes that version 0.1 filled. It took epochs that were not final, too. */
  filledByOldVersion(): HeightRange[]
  /** Where the range begins that replicas extend. */
  extendedFrom(kind: Kind): number | undefined
  markFilled(kind: Kind, range: HeightRange): Promise<unknown>
  /** Reads the record, and puts back what this process knows and Redis has lost. False if Redis has never answered. */
  refresh(redis?: RedisClient): Promise<boolean>
  /** How long ago a replica first asked this of Redis, since it was started or flushed. */
  ageMs(): Promise<number>
  /** The epoch from which every hash should be found. Undefined if no hashes were ever filled. */
  promisedHashes(): Promise<{ kind: Kind; from: number } | undefined>
}

export function createFilledRecord({ quick, slow, bulk, keyPrefix }: RedisClients, indexFrom?: number): FilledRecord {
  let known: FilledRanges = {}
  let old: HeightRange[] = []
  let isRead = false
  let turn = 0

  const filled = (kind: Kind) => known[kind] ?? []

  async function readCopy(redis: RedisClient, name: string) {
    const key = `${await keyPrefix()}index:${name}`
    const envelope = await readEnvelope(redis, key)
    const bytes = envelope && (await fromEnvelope(key, envelope))
    const stored = bytes ? format.decode(bytes) : {}
    if (Array.isArray(stored)) old = union([...old, ...stored])
    const held = Array.isArray(stored) ? { hashes: stored } : stored
    known = merge(known, held)
    return { key, envelope: envelope ?? '', held }
  }

  async function writeCopy(redis: RedisClient, name: string, more: FilledRanges = {}) {
    const { key, envelope, held } = await readCopy(redis, name)
    const next = merge(known, more)
    if (holds(held, next)) return
    const isWritten = (await redis.run(SWAP, [key], envelope, await toEnvelope(key, format.encode(next)), '')) === 1
    if (isWritten) known = merge(known, more)
    else await writeCopy(redis, name, more)
  }

  async function refresh(redis = slow) {
    const names = isRead ? [COPIES[turn++ % COPIES.length] as string] : [...COPIES, ...OLD_COPIES]
    const reads = await Promise.allSettled(names.map((name) => readCopy(redis, name)))
    const found = reads.flatMap((read) => (read.status === 'fulfilled' ? read.value.held : []))
    if (found.some((held) => !holds(held, known))) await Promise.allSettled(COPIES.map((to) => writeCopy(redis, to)))
    isRead ||= found.length > 0
    return isRead
  }

  /** A key's expiry keeps the time, since replicas' clocks may differ. */
  async function ageMs() {
    const key = `${await keyPrefix()}index:since`
    const leftMs = Number(await quick.send('pttl', key))
    if (leftMs < 0) await quick.send('set', key, '', 'PX', YEAR_MS)
    return leftMs < 0 ? 0 : YEAR_MS - leftMs
  }

  function knownHashes() {
    const [kind = 'hashes'] = HASH_KINDS.filter((own) => filled(own).length)
    const starts = HASH_KINDS.flatMap((own) => filled(own)[0]?.[0] ?? []).concat(indexFrom ?? [])
    return starts.length ? { kind, from: Math.min(...starts) } : undefined
  }

  /** Just after a flush, that Redis has no record says nothing until the replicas that know one have put it back. */
  async function promisedHashes() {
    if (knownHashes()) return knownHashes()
    const youngMs = RESTORED_MS - ((await ageMs().catch(ignore)) ?? RESTORED_MS)
    if (youngMs > 0) await sleep(youngMs)
    if (!(await refresh(quick))) throw redisUnavailable()
    return knownHashes()
  }

  return {
    filled,
    filledByOldVersion: () => old,
    extendedFrom: (kind) => filled(kind).find(([, to]) => to === OPEN_END)?.[0],
    markFilled: (kind, range) => Promise.all(COPIES.map((name) => writeCopy(bulk, name, { [kind]: [range] }))),
    refresh,
    ageMs,
    promisedHashes,
  }
}

// A private chain may be run again from the same genesis. So each set of buckets has an anchor: the newest block put into
// it. The set holds for a branch that has this block. Another branch gets a set of its own, and nothing is deleted.
// The anchors are a sorted set of "NAME HASH" by height. A set's name starts its keys, and the first set's is empty.

/** lotus-gateway will not show an old anchor, but then it serves none of the epochs below it either. */
function trustIfTooOld(error: unknown) {
  if (isFault(error, 'missing') && isBeyondLookback(error)) return true
  throw error
}

/** The anchor of the branch's set. Undefined if all history is of other branches. */
export async function findAnchor(redis: RedisClient, prefix: string, branch: Branch) {
  const reply = (await redis.send('zrevrange', `${prefix}anchors`, 0, -1, 'WITHSCORES')) as Uint8Array[]
  const anchors = chunk(reply, 2).map((pair) => {
    const [member = '', score] = pair.map((bytes) => new TextDecoder().decode(bytes))
    const [name = '', hash] = member.split(' ')
    return { name, hash: hash as Hex, height: Number(score) }
  })
  // Version 0.1 left no anchor.
  if (!anchors.length) return { name: '', hash: '0x', height: -1 }
  // Writers that overlap can leave a set several anchors, of which the newest counts.
  for (const anchor of uniqBy(anchors, ({ name }) => name))
    if (await branch.canonical(anchor.height, anchor.hash).catch(trustIfTooOld)) return anchor
  return undefined
}

/** To be called before an epoch is written. Gives the name of the branch's set. */
export async function advanceAnchor(redis: RedisClient, prefix: string, { height, hash }: Epoch, branch: Branch) {
  const old = await findAnchor(redis, prefix, branch)
  if (old && old.height >= height) return old.name
  const name = old?.name ?? `${branch.head.hash.slice(2, 18)}:`
  await redis.send('zadd', `${prefix}anchors`, height, `${name} ${hash}`)
  if (old && old.hash !== hash) await redis.send('zrem', `${prefix}anchors`, `${name} ${old.hash}`)
  return name
}
