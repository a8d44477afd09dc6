import type { Hex } from '../../codec/bytes.ts'
import type { HashArchive, KeyPrefix } from '../../store/index.ts'
import type { RedisClient } from '../../store/redis/client.ts'
import { groupBy } from '../../store/redis/group.ts'
import type { FilledRanges } from '../../store/redis/ledger.ts'
import { CODE, RpcError } from '../../support/errors.ts'
import { without } from '../ranges.ts'
import { createBuckets } from './buckets.ts'

const SEEN_TTL_MS = 30 * 24 * 3600 * 1000

const NOTE = `
for _, key in ipairs(KEYS) do
  if type(redis.pcall('SADD', key, ARGV[1])) ~= 'number' then
    redis.call('DEL', key)
    redis.call('SADD', key, ARGV[1])
  end
  redis.call('PEXPIRE', key, ARGV[2])
end`

/** The braces put keys in one slot of a cluster, so that a tipset takes 16 commands at most, sent together. */
const seenKey = (prefix: string, hash: Hex) => `${prefix}seen:{${hash[2]}}${hash.slice(3, 18)}`

interface ArchiveOptions {
  quick: RedisClient
  slow: RedisClient
  filledRanges: FilledRanges
  keyPrefix: KeyPrefix
}

/** Finds a hash among those that replicas have seen lately, which is a help, and in filled history, which is a promise. */
export function createArchive({ quick, slow, filledRanges, keyPrefix }: ArchiveOptions): HashArchive {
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
