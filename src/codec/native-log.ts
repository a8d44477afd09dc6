import type { AbiEvent } from 'viem'
import { encodeAbiParameters, stringToBytes, toEventSelector } from 'viem/utils'
import { z } from 'zod'
import { maskId, unmaskId } from './address.ts'
import { type Hex, isUint64, toHex, word } from './bytes.ts'
import { CborInteger, CborLink, CODEC, tryCbor } from './cbor.ts'
import { keccakHex } from './hash.ts'
import type { ActorEvent, Log, LogCriteria } from './log.ts'
import { CborAmount } from './message.ts'
import { nativeEventsAbi } from './native-event-abi.ts'

type EventEntries = ActorEvent['entries']
type Arguments = Record<string, unknown>

const TYPE_KEY = '$type'

const kebabCase = (name: string) => name.replace(/\B[A-Z]/g, '-$&').toLowerCase()

/** By their `$type`. */
const EVENTS = new Map(
  nativeEventsAbi.map((abi: AbiEvent) => [kebabCase(abi.name), { ...abi, selector: toEventSelector(abi) }]),
)
const SELECTORS = new Set([...EVENTS.values()].map(({ selector }) => selector))

type SolidityEvent = AbiEvent & { selector: Hex }

const GENERIC = EVENTS.get('actor-event') as SolidityEvent

/** What an entry must hold to be an argument of a type. A sector without data has a null for its CID. */
const VALUES: Record<string, z.ZodType> = {
  uint64: CborInteger.refine(isUint64),
  int64: CborInteger.refine((value) => BigInt.asIntN(64, value) === value),
  uint256: CborAmount.refine((value) => value >> 256n === 0n),
  string: z.union([CborLink, z.null().transform(() => '')]),
}

/** A verifier's balance has no client where the root key set it. Id 0 is the system's, and so no client's. */
const DEFAULTS: Record<string, Arguments> = { VerifierBalance: { client: 0n } }

/** Undefined unless the arguments hold every entry, so that nothing is lost when an actor changes an event. */
function readArguments({ name: eventName, inputs }: SolidityEvent, entries: EventEntries): Arguments | undefined {
  const args: Arguments = {}
  const unread = new Set(entries)
  for (const { name = '', type } of inputs) {
    const isList = type.endsWith('[]')
    const key = kebabCase(isList ? name.slice(0, -1) : name).replace(/^indexed-/, '')
    const shape = VALUES[type.replace('[]', '')] ?? z.never()
    const own = entries.filter((entry) => entry.key === key && entry.codec === CODEC.cbor)
    const values = own.map(({ value }) => tryCbor(shape, value))
    args[name] = isList ? values : (values[0] ?? DEFAULTS[eventName]?.[name])
    if (args[name] === undefined || values.includes(undefined) || (!isList && own.length > 1)) return undefined
    for (const entry of own) unread.delete(entry)
  }
  return unread.size ? undefined : args
}

const toTopic = (value: unknown) =>
  typeof value === 'string' ? keccakHex(stringToBytes(value)) : word(value as bigint)

function encode({ selector, inputs }: SolidityEvent, args: Arguments): Pick<Log, 'topics' | 'data'> {
  const valuesOf = (some: typeof inputs) => some.map(({ name = '' }) => args[name])
  const [indexed, others] = [inputs.filter((input) => input.indexed), inputs.filter((input) => !input.indexed)]
  return { topics: [selector, ...valuesOf(indexed).map(toTopic)], data: encodeAbiParameters(others, valuesOf(others)) }
}

/** A built-in actor's event as a log of `nativeEventsAbi`. */
export function nativeEventToLog({ emitter, entries }: ActorEvent): Pick<Log, 'address' | 'topics' | 'data'> {
  const address = maskId(BigInt(emitter))
  const typeEntry = entries.find(({ key }) => key === TYPE_KEY)
  const eventType = (typeEntry && tryCbor(z.string(), typeEntry.value)) ?? ''
  const known = EVENTS.get(eventType)
  const fields = entries.filter((entry) => entry !== typeEntry)
  const args = known && known !== GENERIC && readArguments(known, fields)
  if (args) return { address, ...encode(known, args) }
  const whole = entries.map(({ flags = 0, key, codec, value }) => ({ flags, key, codec, value: toHex(value) }))
  return { address, ...encode(GENERIC, { eventType, entries: whole }) }
}

const isMasked = (address: Hex) => unmaskId(address) !== undefined

/** A contract always has an address of its own, so a log from a masked id is a built-in actor's. */
export const contractLogs = (logs: readonly Log[]): Log[] => logs.filter(({ address }) => !isMasked(address))

export const mayMatchNativeLog = ({ addresses, topics: [selectors = []] }: LogCriteria): boolean =>
  (!addresses.length || addresses.some(isMasked)) && (!selectors.length || selectors.some((one) => SELECTORS.has(one)))
