import { createRecordedActors } from './actors.ts'
import { executionMethods } from './execution.ts'
import { createPool } from './pool.ts'
import { loadRecording, type Recording } from './recording.ts'
import { searchMethods } from './search.ts'
import { type FakeLotus, serveLotus } from './server.ts'
import { createTipsets, type Tipsets } from './tipsets.ts'
import {
  errorAnswer,
  type LotusCid,
  LotusError,
  type LotusKey,
  type Methods,
  notRecorded,
  type RecordedAnswer,
  result,
} from './wire.ts'

/** The methods whose recorded answers go out as they are. */
function lookupMethods(recording: Recording, tipsets: Tipsets): Methods {
  const missing = (cid: LotusCid, cause = '') => errorAnswer(`${cause}ipld: could not find ${cid['/']}`)
  const constant = (method: string) => () => recording.all(method)[0]?.answer ?? notRecorded(method)
  const byCid = (method: string) => (cid: LotusCid) => recording.answer(method, cid) ?? missing(cid)
  const byTipset = (method: string) => (key: LotusKey) =>
    recording.answer(method, tipsets.at(key).Cids) ?? notRecorded(method)
  const each = (answerer: (method: string) => Methods[string], methods: string[]) =>
    Object.fromEntries(methods.map((method) => [method, answerer(method)]))

  return {
    ...each(constant, ['Version', 'StateNetworkName', 'StateGetNetworkParams', 'ChainGetGenesis']),
    ...each(byCid, ['ChainGetBlockMessages', 'ChainGetParentMessages', 'ChainGetParentReceipts']),
    ...each(byTipset, ['StateNetworkVersion']),
    ChainReadObj: (cid: LotusCid) => recording.answer('ChainReadObj', cid) ?? missing(cid, 'blockstore get: '),
    ChainNotify: () => result(1),
    ChainGetEvents: (root: LotusCid) => recording.answer('ChainGetEvents', root) ?? missing(root, 'load events amt: '),
  }
}

export const RECORDING = new URL('../../../recording/native.jsonl.br', import.meta.url)

/** A Lotus with its Ethereum API off, played from a recording. */
export function createLotus(recording: Recording, tipsets = createTipsets(recording)): FakeLotus {
  const actors = createRecordedActors(recording, tipsets)
  const pool = createPool(recording, tipsets, actors)
  const methods = new Map(
    Object.entries({
      ...tipsets.methods,
      ...actors.methods,
      ...pool.methods,
      ...lookupMethods(recording, tipsets),
      ...executionMethods(recording, tipsets, actors),
      ...searchMethods({ recording, tipsets, actors, pool }),
    }).map(([name, handle]) => [`Filecoin.${name}`, handle]),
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

  return { answer, head: tipsets.head }
}

export const startDemoNode = () => serveLotus(createLotus(loadRecording(RECORDING)))
