import type { RecordedActors } from './actors.ts'
import type { RecordedPool } from './pool.ts'
import type { Recording } from './recording.ts'
import type { Tipsets } from './tipsets.ts'
import { errorAnswer, type ListedMessage, type LotusCid, type LotusKey, type Methods, result } from './wire.ts'

type LotusEvent = { emitter: string; entries: { Key: string; Codec: number; Value: string }[] }

type LotusEventFilter = {
  tipsetKey?: LotusKey
  fromHeight?: number
  toHeight?: number
  addresses?: string[] | null
  fields?: Record<string, { codec: number; value: string }[]> | null
}

type SearchSources = { recording: Recording; tipsets: Tipsets; actors: RecordedActors; pool: RecordedPool }

/** The methods that look through the chain below the present head, for a message or for events. */
export function searchMethods({ recording, tipsets, actors, pool }: SearchSources): Methods {
  const isKnown = (cid: LotusCid) =>
    recording.answer('ChainGetMessage', cid) ||
    recording.answer('ChainReadObj', cid) ||
    pool.pending().some(({ CID }) => CID['/'] === cid['/'])

  function matches({ emitter, entries }: LotusEvent, { addresses, fields }: LotusEventFilter) {
    if (addresses?.length && !addresses.map(actors.idOf).includes(actors.idOf(emitter))) return false
    return Object.entries(fields ?? {}).every(
      ([key, wanted]) =>
        !wanted.length ||
        entries.some((e) => e.Key === key && wanted.some(({ codec, value }) => codec === e.Codec && value === e.Value)),
    )
  }

  return {
    StateSearchMsg(from: LotusKey, cid: LotusCid, limit: number) {
      if (!isKnown(cid)) return errorAnswer(`failed to load message: ipld: could not find ${cid['/']}`)
      const start = tipsets.at(from)
      const epochs = limit < 0 ? Infinity : limit
      for (const { Cids, Height } of tipsets
        .ancestry(start)
        .filter((t) => t === start || t.Height > start.Height - epochs)) {
        const messages = recording.value<ListedMessage[]>('ChainGetParentMessages', Cids[0]) ?? []
        const index = messages.findIndex(({ Cid }) => Cid['/'] === cid['/'])
        const Receipt = recording.value<unknown[]>('ChainGetParentReceipts', Cids[0])?.[index]
        if (Receipt) return result({ Message: cid, Receipt, ReturnDec: null, TipSet: Cids, Height })
      }
      return result(null)
    },
    GetActorEventsRaw(filter: LotusEventFilter) {
      const head = tipsets.head()
      const { tipsetKey, fromHeight = head.Height, toHeight = head.Height } = filter
      const executed = tipsets.ancestry(head).slice(1).reverse()
      const range = tipsetKey
        ? [tipsets.at(tipsetKey)]
        : executed.filter((t) => t.Height >= fromHeight && t.Height <= toHeight)
      const events = range
        .flatMap(({ Cids }) => recording.value<LotusEvent[]>('GetActorEventsRaw', { tipsetKey: Cids }) ?? [])
        .filter((event) => matches(event, filter))
      return result(events.length ? events : null)
    },
  }
}
