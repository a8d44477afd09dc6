import { toBase64 } from '../../../src/codec/bytes.ts'
import { cidToHash, encodeTipsetKey, hashToCid, tipsetKeyToHash } from '../../../src/codec/cid.ts'
import { link } from '../../../src/filecoin/schemas.ts'
import type { Json } from '../recording.ts'

import { inBlock, inTipset, type SyntheticTipset, type TipsetTree } from './tipsets.ts'
import {
  CHAIN_ID,
  CONTRACT_ADDRESSES,
  cidFor,
  cidOfMessage,
  eventsOf,
  FIRST_CONTRACT_ID,
  KIND,
  numbersIn,
  toWire,
} from './transactions.ts'

function refuse(message: string): never {
  throw new Error(message)
}

/** The native methods that blocks, receipts and logs need. */
export function createMethods(tree: TipsetTree, { logs, finality, blockDelay }) {
  const { blocks, tipsets, canonical, isCanonical, head, executed } = tree

  const wireTipset = ({ key, height, parent }: SyntheticTipset) => ({
    Cids: key.map(link),
    Height: height,
    Blocks: key.map((_, index) => ({
      Miner: `t0${100 + index}`,
      Parents: parent?.key.map(link) ?? null,
      Height: height,
      Timestamp: 1_700_000_000 + blockDelay * height,
      ParentBaseFee: '100',
      ParentStateRoot: link(parent ? hashToCid(parent.hash) : cidFor(KIND.state)),
      ParentMessageReceipts: link(cidFor(KIND.state, parent?.total ?? 0)),
    })),
  })

  type Link = { '/': string }
  const notFound = (what: string) => refuse(`ipld: could not find ${what}`)
  const blockAt = ({ '/': cid }: Link) => blocks.get(cid) ?? notFound(cid)
  const tipsetAt = (key: Link[] | null) =>
    key?.length ? (tipsets.get(tipsetKeyToHash(key.map((cid) => cid['/']))) ?? notFound('the tipset')) : head()

  function atOrBelow(height: number, key: Link[] | null) {
    let tipset = tipsetAt(key)
    if (height < 0) refuse(`height ${height} is negative`)
    if (height > tipset.height) refuse('looking for tipset with height greater than start point')
    while (tipset.height > height && !isCanonical(tipset)) tipset = tipset.parent as SyntheticTipset
    return tipset.height > height ? (canonical[height] as SyntheticTipset) : tipset
  }

  function atOrAbove(height: number, key: Link[] | null) {
    for (let at = height; ; at++) if (atOrBelow(at, key).height === at) return atOrBelow(at, key)
  }

  function path(from: SyntheticTipset, to: SyntheticTipset) {
    const [reverted, applied]: [Json[], Json[]] = [[], []]
    while (from !== to) {
      if (from.height > to.height) reverted.push({ Type: 'revert', Val: wireTipset(from) })
      else applied.unshift({ Type: 'apply', Val: wireTipset(to) })
      if (from.height > to.height) from = from.parent as SyntheticTipset
      else to = to.parent as SyntheticTipset
    }
    return [...reverted, ...applied]
  }

  function searchEvents({ fromHeight, toHeight, addresses, fields }: Json) {
    const matches = ({ Emitter, Entries }: ReturnType<typeof eventsOf>[number]) =>
      (!addresses?.length || addresses.includes(CONTRACT_ADDRESSES[Emitter - FIRST_CONTRACT_ID])) &&
      Object.entries<Json[]>(fields ?? {}).every(([key, choices]) =>
        Entries.some(({ Key, Value }) => Key === key && choices.some(({ value }) => value === Value)),
      )
    return executed(fromHeight, toHeight).flatMap((tipset) =>
      inTipset(tipset)
        .flatMap((transaction) => eventsOf(transaction, logs))
        .filter(matches)
        .map(({ Emitter, Entries }) => ({ emitter: `t0${Emitter}`, entries: Entries, height: tipset.height })),
    )
  }

  const methods: Record<string, (...params: Json[]) => unknown> = {
    Version: () => ({ Version: '1.36.2+synthetic', APIVersion: 131_840, BlockDelay: blockDelay }),
    StateGetNetworkParams: () => ({ NetworkName: 'synthetic', BlockDelaySecs: blockDelay, Eip155ChainID: CHAIN_ID }),
    StateNetworkVersion: () => 28,
    ChainGetGenesis: () => wireTipset(canonical[0] as SyntheticTipset),
    ChainHead: () => wireTipset(head()),
    ChainGetFinalizedTipSet: () => wireTipset(atOrBelow(head().height - finality, null)),
    ChainGetTipSet: (key) => (key?.tag ? refuse('unmarshaling params') : wireTipset(tipsetAt(key))),
    ChainGetTipSetByHeight: (height, key) => wireTipset(atOrBelow(height, key)),
    ChainGetTipSetAfterHeight: (height, key) => wireTipset(atOrAbove(height, key)),
    ChainGetPath: (from, to) => path(tipsetAt(from), tipsetAt(to)),
    ChainGetBlockMessages(cid) {
      const own = inBlock(blockAt(cid))
      return { BlsMessages: null, SecpkMessages: own.map(toWire), Cids: own.map(cidOfMessage) }
    },
    ChainGetParentMessages: (cid) =>
      inTipset(blockAt(cid).parent).map((own) => ({ Cid: cidOfMessage(own), Message: toWire(own).Message })),
    ChainGetParentReceipts: (cid) =>
      inTipset(blockAt(cid).parent).map(({ serial, branch }) => ({
        ExitCode: 0,
        Return: null,
        GasUsed: 1_500_000,
        EventsRoot: logs ? link(cidFor(KIND.events, serial, branch)) : null,
      })),
    ChainGetEvents({ '/': cid }) {
      const [kind, serial = 0, branch = 0] = numbersIn(cid)
      return kind === KIND.events ? eventsOf({ serial, branch }, logs) : notFound(cid)
    },
    ChainReadObj: ({ '/': cid }) => toBase64(encodeTipsetKey((tipsets.get(cidToHash(cid)) ?? notFound(cid)).key)),
    GetActorEventsRaw: searchEvents,
    StateGetActor: (address: string) => ({
      Code: link(cidFor(KIND.state)),
      Head: link(cidFor(KIND.state)),
      Nonce: 0,
      Balance: '0',
      DelegatedAddress: CONTRACT_ADDRESSES[Number(address.slice(2)) - FIRST_CONTRACT_ID] ?? refuse('actor not found'),
    }),
    MpoolPending: () => tree.pooled().map(toWire),
  }

  /** The tipset at a height of the present chain, or the last one before it. */
  const at = (height: number) => atOrBelow(height, null)

  return { methods, at }
}
