import { toFilecoinAddress } from '../../codec/address.ts'
import { fromHex, toBase64 } from '../../codec/bytes.ts'
import { CODEC } from '../../codec/cbor.ts'
import { type LogCriteria, TOPIC_KEYS } from '../../codec/log.ts'
import { NodeError } from '../../filecoin/errors.ts'
import type { ChainContext } from '../base.ts'

/** Lotus before 1.31.1 stops at this many events without saying so. */
const SILENT_CUT = 10_000
/** No log has a topic of one byte. */
const MATCHES_NOTHING = { t1: [{ codec: CODEC.raw, value: 'AA==' }] }

/** The search leaves out a log with neither topics nor data, which only a filter without topics can match. */
export const isSearchable = ({ addresses, topics }: LogCriteria): boolean =>
  topics.some((choices) => choices.length) || (topics.length > 0 && addresses.length > 0)

/** The heights in a range at which the node's event index has a match; undefined if it cannot vouch for the range. */
export async function searchEvents(
  { node, network }: ChainContext,
  criteria: LogCriteria,
  fromHeight: number,
  toHeight: number,
): Promise<Set<number> | undefined> {
  const { prefix } = await network()
  const addresses = criteria.addresses.map((address) => toFilecoinAddress(address, prefix))
  const fields = Object.fromEntries(
    criteria.topics.flatMap((choices, position) =>
      choices.length
        ? [[TOPIC_KEYS[position], choices.map((topic) => ({ codec: CODEC.raw, value: toBase64(fromHex(topic)) }))]]
        : [],
    ),
  )
  try {
    const [events] = await Promise.all([
      node.call('GetActorEventsRaw', { fromHeight, toHeight, addresses, fields }),
      // Lotus checks that its index covers a range only when it finds nothing there.
      node.call('GetActorEventsRaw', { fromHeight, toHeight, addresses: [], fields: MATCHES_NOTHING }),
    ])
    return events.length < SILENT_CUT ? new Set(events.map(({ height }) => height)) : undefined
  } catch (error) {
    if (error instanceof NodeError) return undefined
    throw error
  }
}
