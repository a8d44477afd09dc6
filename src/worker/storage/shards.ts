import type { KeyPrefix, Store } from '../../store/index.ts'
import { span } from '../../support/index.ts'
import type { Env } from '../env.ts'
import { batched, callObject } from '../objects.ts'
import { POSTPONED, type ShardOperation } from './shard.ts'

export interface ShardLayout {
  /** Stores of different names share no object, so that one filling up evicts nothing from another. */
  name: string
  shards: number
  maxBytes: number
}

/** FNV-1a. */
function hashOf(key: string): number {
  let hash = 0x811c9dc5
  for (let at = 0; at < key.length; at++) hash = Math.imul(hash ^ key.charCodeAt(at), 0x01000193)
  return hash >>> 8
}

const weigh = (operation: ShardOperation) =>
  operation.reduce<number>((bytes, part) => bytes + (part instanceof Uint8Array ? part.length : 32), 0)

/** A view would take the whole of its buffer along. */
const compact = (bytes: Uint8Array) => (bytes.length === bytes.buffer.byteLength ? bytes : bytes.slice())

/** A store spread over Durable Objects by key. What an invocation asks of one object in one turn is one subrequest. */
export function createShardedStore(env: Env, keyPrefix: KeyPrefix, { name, shards, maxBytes }: ShardLayout): Store {
  const senders = span(0, shards - 1).map((shard) =>
    batched<ShardOperation, unknown>(
      (operations) => callObject(async () => env.SHARD.getByName(`${name}:${shard}`).run(operations, maxBytes)),
      weigh,
    ),
  )

  async function run<Result>(key: string, operationOn: (key: string) => ShardOperation): Promise<Result> {
    const send = senders[hashOf(key) % shards] as (typeof senders)[number]
    const result = await send(operationOn((await keyPrefix()) + key))
    return result === POSTPONED ? run(key, operationOn) : (result as Result)
  }

  return {
    get: (key) => run(key, (full) => ['get', full]),
    set: (key, value, ttlMs) => run(key, (full) => ['set', full, compact(value), ttlMs]),
    swap: (key, expected, next, ttlMs) => run(key, (full) => ['swap', full, expected, next, ttlMs]),
    add: (key, amount, ttlMs) => run(key, (full) => ['add', full, amount, ttlMs]),
  }
}
