import type { Recording } from '../../cli/demo/recording.ts'
import type { Tipsets } from '../../cli/demo/tipsets.ts'
import type { LotusCid, LotusKey, Profile } from '../../cli/demo/wire.ts'
import { errorAnswer, type Methods, notRecorded, result } from './answer.ts'

/** The methods whose recorded answers go out as they are. */
export function lookupMethods(recording: Recording, tipsets: Tipsets, profile: Profile): Methods {
  const missing = (cid: LotusCid, cause = '') => errorAnswer(`${cause}ipld: could not find ${cid['/']}`)
  const constant = (method: string) => () => recording.all(method)[0]?.answer ?? notRecorded(method)
  const byCid = (method: string) => (cid: LotusCid) => recording.answer(method, cid) ?? missing(cid)
  const byTipset = (method: string) => (key: LotusKey) =>
    recording.answer(method, tipsets.at(key).Cids) ?? notRecorded(method)
  const each = (answerer: (method: string) => Methods[string], methods: string[]) =>
    Object.fromEntries(methods.map((method) => [method, answerer(method)]))

  return {
    ...each(constant, [
      'Version',
      'StateNetworkName',
      'StateGetNetworkParams',
      'ChainGetGenesis',
      'SyncState',
      'StateActorCodeCIDs',
    ]),
    ...each(byCid, ['ChainGetBlockMessages', 'ChainGetParentMessages', 'ChainGetParentReceipts', 'ChainGetMessage']),
    ...each(byTipset, ['ChainGetMessagesInTipset', 'StateNetworkVersion']),
    ChainReadObj: (cid: LotusCid) => recording.answer('ChainReadObj', cid) ?? missing(cid, 'blockstore get: '),
    ChainHasObj: (cid: LotusCid) => result(recording.answer('ChainReadObj', cid) !== undefined),
    ChainGetEvents: (root: LotusCid) =>
      (profile !== 'stock' && recording.answer('ChainGetEvents', root)) || missing(root, 'load events amt: '),
  }
}
