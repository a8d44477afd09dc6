import { chunk } from 'es-toolkit'
import type { Hex } from '../../codec/bytes.ts'
import { isBeyondLookback, isFault } from '../../filecoin/index.ts'
import type { KeyPrefix, RedisClient } from '../../store/index.ts'
import type { Branch, Epoch } from '../store.ts'

// A private chain may be run again from the same genesis. So each set of buckets has an anchor: the newest block put into
// it. The set holds for a branch that has this block. Another branch gets a set of its own, and nothing is deleted.
// The anchors are a sorted set of "NAME HASH" by height. The first set of buckets has an empty name.

const ADVANCE = `
local held = redis.call('ZRANGE', KEYS[1], 0, -1, 'WITHSCORES')
for at = 1, #held, 2 do
  if held[at]:match('^%S*') == ARGV[1] then
    if tonumber(held[at + 1]) >= tonumber(ARGV[2]) then return end
    redis.call('ZADD', KEYS[1], ARGV[2], ARGV[1] .. ' ' .. ARGV[3])
    return redis.call('ZREM', KEYS[1], held[at])
  end
end
redis.call('ZADD', KEYS[1], ARGV[2], ARGV[1] .. ' ' .. ARGV[3])`

/** Both give the start of the keys of the branch's buckets. */
export interface Anchors {
  /** Undefined if all history is of other branches. */
  prefixFor(redis: RedisClient, branch: Branch): Promise<string | undefined>
  /** To be called before an epoch is written. */
  advance(redis: RedisClient, epoch: Epoch, branch: Branch): Promise<string>
}

/** lotus-gateway will not show an old anchor, but then it serves none of the epochs below it either. */
function trustIfTooOld(error: unknown) {
  if (isFault(error, 'missing') && isBeyondLookback(error)) return true
  throw error
}

export function createAnchors(keyPrefix: KeyPrefix): Anchors {
  const names = new WeakMap<Branch, string>()
  const keyOf = async (name: string) => `${await keyPrefix()}index:${name}`

  async function readName(redis: RedisClient, branch: Branch) {
    const reply = (await redis.send('zrevrange', await keyOf('anchors'), 0, -1, 'WITHSCORES')) as Uint8Array[]
    const texts = reply.map((bytes) => new TextDecoder().decode(bytes))
    // Version 0.1 left no anchor.
    if (!texts.length) return ''
    for (const [member = '', height] of chunk(texts, 2)) {
      const [name, hash] = member.split(' ')
      if (await branch.canonical(Number(height), hash as Hex).catch(trustIfTooOld)) return name
    }
    return undefined
  }

  return {
    async prefixFor(redis, branch) {
      const name = names.get(branch) ?? (await readName(redis, branch))
      if (name === undefined) return undefined
      names.set(branch, name)
      return keyOf(name)
    },
    async advance(redis, { height, hash }, branch) {
      const name = (await readName(redis, branch)) ?? `${branch.head.hash.slice(2, 18)}:`
      await redis.run(ADVANCE, [await keyOf('anchors')], name, height, hash)
      names.set(branch, name)
      return keyOf(name)
    },
  }
}
