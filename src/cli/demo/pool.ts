import { isId, type RecordedActors } from './actors.ts'
import type { Recording } from './recording.ts'
import type { Tipsets } from './tipsets.ts'
import {
  errorAnswer,
  type ListedMessage,
  type LotusMessage,
  type LotusSignedMessage,
  type LotusTipset,
  type Methods,
  notRecorded,
  result,
  stringify,
} from './wire.ts'

export interface RecordedPool {
  methods: Methods
  pending(): LotusSignedMessage[]
}

/** A message pool that knows the recorded signatures, and takes or refuses each as Lotus did. */
export function createPool(recording: Recording, tipsets: Tipsets, actors: RecordedActors): RecordedPool {
  const leftOver = recording.value<LotusSignedMessage[]>('MpoolPending', null) ?? []
  const mined = recording.values<{ SecpkMessages: LotusSignedMessage[] }>('ChainGetBlockMessages')
  const accepted = new Map(
    [...mined.flatMap((block) => block.SecpkMessages), ...leftOver].map((m) => [m.Signature.Data, m]),
  )
  const refused = new Map(
    recording.all<[LotusSignedMessage]>('MpoolPushUntrusted').map((e) => [e.params[0].Signature.Data, e]),
  )
  const pushed = new Set<LotusSignedMessage>()

  const atLastHead = () => tipsets.head() === tipsets.last
  const messagesIn = (tipset: LotusTipset) =>
    recording.value<ListedMessage[]>('ChainGetMessagesInTipset', tipset.Cids) ?? []
  const included = () =>
    new Set(
      tipsets
        .ancestry(tipsets.head())
        .flatMap(messagesIn)
        .map(({ Cid }) => Cid['/']),
    )
  const signedPart = (m: LotusMessage) =>
    stringify([actors.describe(m), m.Nonce, m.GasLimit, m.GasFeeCap, m.GasPremium])

  function pending() {
    const onChain = included()
    const waiting = new Map([...pushed, ...(atLastHead() ? leftOver : [])].map((m) => [m.CID['/'], m]))
    return [...waiting.values()].filter(({ CID }) => !onChain.has(CID['/']))
  }

  function push({ Message, Signature }: LotusSignedMessage) {
    const [message, refusal] = [accepted.get(Signature.Data), refused.get(Signature.Data)]
    const known = message ?? refusal?.params[0]
    if (!known) return notRecorded('this signature')
    if (signedPart(known.Message) !== signedPart(Message)) return errorAnswer('signature verification failed')
    if (refusal && (atLastHead() || !message)) return refusal.answer
    if (included().has(known.CID['/'])) {
      return errorAnswer(`minimum expected nonce is ${Message.Nonce + 1}, got ${Message.Nonce}: message nonce too low`)
    }
    pushed.add(known)
    return result(known.CID)
  }

  function nextNonce(address: string) {
    const id = actors.idOf(address)
    let nonce = actors.get(address, null).Nonce
    if (isId(address) && !recording.value('StateAccountKey', id, null)) {
      return errorAnswer('ID address not found in lookback state')
    }
    const own = [...messagesIn(tipsets.head()), ...pending()].filter((m) => actors.idOf(m.Message.From) === id)
    const used = new Set(own.map((m) => m.Message.Nonce))
    while (used.has(nonce)) nonce++
    return result(nonce)
  }

  const methods: Methods = {
    MpoolPending: () => result(pending()),
    MpoolGetNonce: nextNonce,
    MpoolPush: push,
    MpoolPushUntrusted: push,
  }
  return { methods, pending }
}
