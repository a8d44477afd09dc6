import { chunk } from 'es-toolkit'
import { type Prefix, toFilecoinAddress } from '../codec/address.ts'
import { fromHex, toBase64 } from '../codec/bytes.ts'
import { CODEC } from '../codec/cbor.ts'
import { type LogCriteria, TOPIC_KEYS } from '../codec/log.ts'
import { type NativeArgs, type NativeCall, NodeError } from '../filecoin/index.ts'
import type { Requester } from '../limits/index.ts'
import { groupBy } from '../support/index.ts'
import type { ChainContext } from './context.ts'

// Lotus reports a gap in its events only when a search finds nothing, and then checks only the two ends of the range.
// So heights are searched in pairs: an empty answer is itself the proof that the node which gave it holds both.

type EventCriteria = Pick<NativeArgs<'GetActorEventsRaw'>[0], 'addresses' | 'fields'>

const ANY_EVENT: EventCriteria = { addresses: [], fields: {} }
/** How far on either side of a range's start to look for a sign that the node has events there. */
const PROBE_DISTANCES = [2, 16, 128, 1024, 8192]
/** Each search repeats the filter. */
const MAX_CHOICES = 100
const PAIRS_AT_ONCE = 48
/** Reading a tipset takes about so many calls. */
const CALLS_PER_TIPSET = 8

/** The search leaves out a log with neither topics nor data, which only a filter without topics can match. */
export function isSearchable({ addresses, topics }: LogCriteria): boolean {
  const choices = topics.flat().length
  return (choices > 0 || (topics.length > 0 && addresses.length > 0)) && choices + addresses.length <= MAX_CHOICES
}

function absentOnNodeError(error: unknown): undefined {
  if (!(error instanceof NodeError)) throw error
}

/** Lotus finds nothing for a list that holds both ids and f410 addresses, so each kind is searched apart. */
function toFilters({ addresses, topics }: LogCriteria, prefix: Prefix): EventCriteria[] {
  const fields = Object.fromEntries(
    topics.flatMap((choices, position) =>
      choices.length
        ? [[TOPIC_KEYS[position], choices.map((topic) => ({ codec: CODEC.raw, value: toBase64(fromHex(topic)) }))]]
        : [],
    ),
  )
  const spelled = addresses.map((address) => toFilecoinAddress(address, prefix))
  const lists = spelled.length ? [...groupBy(spelled, (address) => address[1]).values()] : [[]]
  return lists.map((list) => ({ addresses: list, fields }))
}

const search = (call: NativeCall, filter: EventCriteria, fromHeight: number, toHeight: number) =>
  call('GetActorEventsRaw', { fromHeight, toHeight, ...filter }).catch(absentOnNodeError)

async function earliestEventNear(call: NativeCall, first: number, last: number): Promise<number | undefined> {
  for (const distance of PROBE_DISTANCES) {
    const events = await search(call, ANY_EVENT, Math.max(0, first - distance), Math.min(last, first + distance))
    if (events?.length) return events.reduce((lowest, { height }) => Math.min(lowest, height), last)
  }
  return undefined
}

/** Those of some heights, given in order, at which a node that is shown to hold their events has no match. */
export async function ruledOutByNode(
  { node, network }: ChainContext,
  criteria: LogCriteria,
  heights: readonly number[],
  requester: Requester,
): Promise<number[]> {
  const filters = toFilters(criteria, (await network()).prefix)
  // Older nodes count a snapshot's tipsets as held, without their events. Those all lie before the first event held.
  const earliest = await earliestEventNear(node.call, heights[0] ?? 0, heights.at(-1) ?? 0)
  if (earliest === undefined) return []

  async function searchPairs(call: NativeCall, pairs: number[][], control: number) {
    async function ifEmpty(pair: number[]) {
      const found = await Promise.all(filters.map((own) => search(call, own, Math.min(...pair), Math.max(...pair))))
      return found.every((events) => events?.length === 0) ? pair : []
    }
    const [events, ...empty] = await Promise.all([search(call, ANY_EVENT, control, control), ...pairs.map(ifEmpty)])
    return events?.length ? empty.flat() : []
  }

  const later = heights.filter((height) => height > earliest)
  const batches = chunk([...groupBy(later, (height) => height >> 1).values()], PAIRS_AT_ONCE / filters.length)
  const ruledOut = batches.map(async (pairs) => {
    await node.admit(requester, PAIRS_AT_ONCE / CALLS_PER_TIPSET)
    return node.together((call) => searchPairs(call, pairs, earliest))
  })
  return (await Promise.all(ruledOut.map((own) => own.catch(absentOnNodeError)))).flatMap((own) => own ?? [])
}
