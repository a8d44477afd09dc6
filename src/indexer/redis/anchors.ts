import { chunk, uniqBy } from 'es-toolkit'
import type { Hex } from '../../codec/bytes.ts'
import { isBeyondLookback, isFault } from '../../filecoin/index.ts'
import type { RedisClient } from '../../store/index.ts'
import type { Branch, Epoch } from '../store.ts'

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
