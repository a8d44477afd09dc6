import { errorAnswer, LotusError, type RecordedAnswer } from '../../node/demo/answer.ts'
import { lookupMethods } from '../../node/demo/lookups.ts'
import { createRecordedActors } from './actors.ts'
import { executionMethods } from './execution.ts'
import { createPool } from './pool.ts'
import type { Recording } from './recording.ts'
import { searchMethods } from './search.ts'
import { createTipsets } from './tipsets.ts'
import type { Profile } from './wire.ts'

const NOT_ON_LOTUS_GATEWAY = new Set([
  'StateCompute',
  'StateActorCodeCIDs',
  'StateLookupRobustAddress',
  'GasEstimateGasLimit',
  'MpoolPushUntrusted',
  'SyncState',
])

/** A Lotus with its Ethereum API off, played from a recording. */
export function createLotus(recording: Recording, profile: Profile, finality: number) {
  const tipsets = createTipsets(recording, finality)
  const actors = createRecordedActors(recording, tipsets)
  const pool = createPool(recording, tipsets, actors, profile)
  const methods = new Map(
    Object.entries({
      ...tipsets.methods,
      ...actors.methods,
      ...pool.methods,
      ...lookupMethods(recording, tipsets, profile),
      ...executionMethods(recording, tipsets, actors),
      ...searchMethods({ recording, tipsets, actors, pool, profile }),
    })
      .filter(([name]) => profile !== 'gateway' || !NOT_ON_LOTUS_GATEWAY.has(name))
      .map(([name, handle]) => [`Filecoin.${name}`, handle]),
  )

  function answer(method: string, params: unknown[]): RecordedAnswer {
    if (/^(eth_|trace_|net_|Filecoin\.Eth)/.test(method)) {
      return errorAnswer('module disabled, enable with Fevm.EnableEthRPC / LOTUS_FEVM_ENABLEETHRPC')
    }
    const handle = methods.get(method)
    if (!handle) return errorAnswer(`method '${method}' not found`, -32601)
    try {
      // Parameters go unchecked: a method that trips on them is reported as Lotus reports a decoding error.
      return handle(...(params as never))
    } catch (error) {
      return error instanceof LotusError
        ? errorAnswer(error.message)
        : errorAnswer(`unmarshaling params for '${method}': ${error}`, -32700)
    }
  }

  return { answer, head: tipsets.head, setHead: tipsets.setHead }
}
