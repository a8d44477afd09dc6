import { bloomBits, EMPTY_BLOOM, hasBits } from './bloom.ts'
import { type Hex, toHex } from './bytes.ts'
import { CODEC } from './cbor.ts'

export interface ActorEvent {
  /** The id of the actor that emitted it. */
  emitter: number
  entries: readonly { flags?: number; key: string; codec: number; value: Uint8Array }[]
}

export interface Log {
  address: Hex
  topics: Hex[]
  data: Hex
  blockHash: Hex
  blockNumber: Hex
  blockTimestamp: Hex
  transactionHash: Hex
  transactionIndex: Hex
  logIndex: Hex
  removed: boolean
}

/** Lowercase alternatives for the address and for each topic. An empty list allows any value. */
export interface LogCriteria {
  addresses: readonly Hex[]
  topics: readonly (readonly Hex[])[]
}

export const TOPIC_KEYS: readonly string[] = ['t1', 't2', 't3', 't4']
const DATA_KEY = 'd'

/**
 * The topics and data of an EVM log; undefined for any other event, such as a built-in actor's.
 *
 * @example
 * const entries = [{ key: 'd', codec: 0x55, value: Uint8Array.of(1) }]
 * eventToLog({ emitter: 1034, entries }) // { topics: [], data: '0x01' }
 */
export function eventToLog({ entries }: ActorEvent): Pick<Log, 'topics' | 'data'> | undefined {
  const topics: Hex[] = []
  let data: Hex | undefined
  for (const { key, codec, value } of entries) {
    if (codec !== CODEC.raw) return undefined
    if (key === DATA_KEY && data === undefined) data = toHex(value)
    else if (key === TOPIC_KEYS[topics.length] && value.length === 32) topics.push(toHex(value))
    else return undefined
  }
  return { topics, data: data ?? '0x' }
}

export function logMatcher({ addresses, topics }: LogCriteria): (log: Pick<Log, 'address' | 'topics'>) => boolean {
  const allowedAddresses = new Set(addresses)
  const allowedTopics = topics.map((choices) => new Set<Hex | undefined>(choices))
  return (log) =>
    (!allowedAddresses.size || allowedAddresses.has(log.address)) &&
    allowedTopics.length <= log.topics.length &&
    allowedTopics.every((allowed, position) => !allowed.size || allowed.has(log.topics[position]))
}

/** A longer list of addresses or topics rules few blocks out, and hashing it holds other requests up. */
export const MANY_CHOICES = 1000

/** Tells whether a block with a given bloom may hold a matching log. */
export function bloomMatcher({ addresses, topics }: LogCriteria): (bloom: Hex) => boolean {
  const lists = [addresses, ...topics].filter(({ length }) => length)
  const conditions = lists.filter(({ length }) => length <= MANY_CHOICES).map((choices) => choices.map(bloomBits))
  return (bloom) =>
    (!lists.length || bloom !== EMPTY_BLOOM) &&
    conditions.every((choices) => choices.some((bits) => hasBits(bloom, bits)))
}
