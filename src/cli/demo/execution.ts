import type { RecordedActors } from './actors.ts'
import type { Recording } from './recording.ts'
import { nameOf, type Tipsets } from './tipsets.ts'
import {
  type Computation,
  errorAnswer,
  type LotusCid,
  type LotusKey,
  type LotusMessage,
  type LotusTipset,
  type Methods,
  notRecorded,
  result,
} from './wire.ts'

/** Calls, estimates and traces. Nothing runs: a message is matched to a recorded one that does the same. */
export function executionMethods(recording: Recording, tipsets: Tipsets, actors: RecordedActors): Methods {
  /** A method whose first parameter is a message and whose last is a tipset key. */
  function ofMessage(method: string) {
    type Params = [LotusMessage, ...unknown[], LotusKey]
    const identify = (params: Params) =>
      actors.describe(params[0]) + nameOf(tipsets.at(params.slice(1).at(-1) as LotusKey).Cids)
    const answers = new Map(recording.all<Params>(method).map(({ params, answer }) => [identify(params), answer]))
    return (...params: Params) =>
      answers.get(identify(params)) ?? notRecorded(`${method} of this message at this tipset`)
  }

  const traceOf = ({ Height, Cids }: LotusTipset) =>
    recording.value<Computation>('StateCompute', Height, [], Cids)?.Trace ?? []
  const gasOf = (messages: LotusMessage[]) => messages.at(-1)?.GasLimit ?? 0
  const intentOf = (messages: LotusMessage[], key: LotusKey) =>
    messages.map((m) => actors.describe({ ...m, From: actors.idOf(m.From) }) + m.Nonce) + nameOf(tipsets.at(key).Cids)

  // Each call is recorded with ample gas and, if it succeeds, with the most gas that is too little.
  const appended = recording
    .all<[number, LotusMessage[], LotusKey], Computation>('Appended.StateCompute')
    .map((exchange) => {
      const [, messages, key] = exchange.params
      return { exchange, intent: intentOf(messages, key), gas: gasOf(messages) }
    })
    .sort((a, b) => a.gas - b.gas)

  const premiums = recording.all<[number]>('GasEstimateGasPremium')

  return {
    StateCall: ofMessage('StateCall'),
    GasEstimateGasLimit: ofMessage('GasEstimateGasLimit'),
    GasEstimateMessageGas: ofMessage('GasEstimateMessageGas'),
    GasEstimateGasPremium: (blocks: number) =>
      (premiums.find(({ params }) => params[0] >= blocks) ?? premiums.at(-1))?.answer ?? notRecorded('a gas premium'),
    StateCompute(height: number, messages: LotusMessage[] | null, key: LotusKey) {
      const tipset = tipsets.at(key)
      if (height !== tipset.Height) return notRecorded('StateCompute at another height')
      if (!messages?.length)
        return recording.answer('StateCompute', height, [], tipset.Cids) ?? notRecorded("this tipset's trace")
      const wanted = intentOf(messages, key)
      const found = appended.find(({ intent, gas }) => intent === wanted && gas >= gasOf(messages))?.exchange.value
      if (!found) return notRecorded('StateCompute of these messages, with these nonces, at this tipset')
      return result({ Root: found.Root, Trace: [...traceOf(tipset), ...found.Trace] })
    },
    StateReplay(key: LotusKey, cid: LotusCid) {
      const candidates = key?.length ? [tipsets.at(key)] : tipsets.ancestry(tipsets.head()).slice(1)
      const entry = candidates.flatMap(traceOf).find(({ MsgCid }) => MsgCid['/'] === cid['/'])
      return entry ? result(entry) : errorAnswer('given message not found in tipset')
    },
  }
}
