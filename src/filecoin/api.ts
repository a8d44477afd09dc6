import { z } from 'zod'
import { fromBase64, type Hex } from '../codec/bytes.ts'
import type { Cid, TipsetKey } from '../codec/cid.ts'
import type { Message, SignedMessage } from '../codec/message.ts'
import {
  BlockMessages,
  Integer,
  Link,
  link,
  links,
  listOf,
  toWireMessage,
  toWireSignedMessage,
  WireActor,
  WireEvent,
  WireMessage,
  WireReceipt,
  WireSignedMessage,
  WireTipset,
} from './schemas.ts'

interface Declaration<Args extends unknown[], Result> {
  params(...args: Args): unknown[]
  result: z.ZodType<Result>
  /** A node runs a batch's entries in turn, so only quick calls share one. */
  quick: boolean
}

const declare =
  (quick: boolean) =>
  <Args extends unknown[], Result>(
    params: (...args: Args) => unknown[],
    result: z.ZodType<Result>,
  ): Declaration<Args, Result> => ({ params, result, quick })
const quick = declare(true)
const slow = declare(false)

const none = () => []
const byCid = (cid: Cid) => [link(cid)]
const byKey = (key: TipsetKey) => [links(key)]
const byHeight = (height: number, anchor: TipsetKey) => [height, links(anchor)]
const byAddress = (address: string, key: TipsetKey) => [address, links(key)]
const bySignedMessage = (signed: SignedMessage) => [toWireSignedMessage(signed)]

export interface EventSearch {
  fromHeight: number
  toHeight: number
  addresses: readonly string[]
  /** Alternatives for each entry, with values in base64. */
  fields: Record<string, { codec: number; value: string }[]>
}

/** Every native method that the gateway calls. Nothing else can reach a node. */
export const API = {
  Version: quick(none, z.object({ Version: z.string() })),
  StateGetNetworkParams: quick(
    none,
    z.object({ NetworkName: z.string(), BlockDelaySecs: z.int(), Eip155ChainID: z.int() }),
  ),
  StateNetworkVersion: quick(byKey, z.int()),
  NetPeers: slow(none, listOf(z.unknown())),
  ChainGetGenesis: quick(none, WireTipset),
  ChainHead: quick(none, WireTipset),
  ChainGetFinalizedTipSet: slow(none, WireTipset),
  ChainGetTipSet: quick(byKey, WireTipset),
  ChainGetTipSetByHeight: quick(byHeight, WireTipset),
  ChainGetTipSetAfterHeight: quick(byHeight, WireTipset),
  ChainGetPath: quick(
    (from: TipsetKey, to: TipsetKey) => [links(from), links(to)],
    listOf(z.object({ Type: z.enum(['revert', 'apply']), Val: WireTipset })),
  ),
  ChainGetBlockMessages: quick(byCid, BlockMessages),
  ChainGetParentMessages: quick(byCid, listOf(z.object({ Cid: Link }).transform(({ Cid }) => Cid))),
  ChainGetParentReceipts: quick(byCid, listOf(WireReceipt)),
  ChainGetEvents: quick(byCid, z.array(WireEvent).min(1)),
  ChainReadObj: quick(byCid, z.string().transform(fromBase64)),
  GetActorEventsRaw: slow((search: EventSearch) => [search], listOf(z.object({ height: z.int() }))),
  StateGetActor: quick(byAddress, WireActor),
  StateLookupID: quick(byAddress, z.string()),
  StateSearchMsg: slow(
    (from: TipsetKey, cid: Cid, epochs: number) => [links(from), link(cid), epochs, false],
    z.object({ TipSet: z.array(Link), Height: z.int() }).nullable(),
  ),
  StateCall: slow(
    (message: Message, key: TipsetKey) => [toWireMessage(message), links(key)],
    z.object({ MsgRct: WireReceipt.nullable(), Error: z.string().nullish() }),
  ),
  GasEstimateMessageGas: slow(
    (message: Message, key: TipsetKey) => [toWireMessage(message), null, links(key)],
    WireMessage,
  ),
  GasEstimateGasPremium: slow(
    (blocks: number, sender: string, gasLimit: number) => [blocks, sender, gasLimit, null],
    Integer,
  ),
  MpoolPending: slow(() => [null], listOf(WireSignedMessage)),
  MpoolGetNonce: quick((address: string) => [address], Integer),
  MpoolPush: slow(bySignedMessage, Link),
  MpoolPushUntrusted: slow(bySignedMessage, Link),
  EthGetMessageCidByTransactionHash: slow((hash: Hex) => [hash], Link.nullable()),
}

/** Methods whose answers can be too large to hold, and are read as they arrive. */
export const STREAMED_API = {
  StateCompute: (height: number, messages: readonly Message[], key: TipsetKey) => [
    height,
    messages.map(toWireMessage),
    links(key),
  ],
  StateReplay: (key: TipsetKey, cid: Cid) => [links(key), link(cid)],
}

export type NativeMethod = keyof typeof API
export type NativeArgs<M extends NativeMethod> = Parameters<(typeof API)[M]['params']>
export type NativeResult<M extends NativeMethod> = z.output<(typeof API)[M]['result']>
export type StreamedMethod = keyof typeof STREAMED_API
export type StreamedArgs<M extends StreamedMethod> = Parameters<(typeof STREAMED_API)[M]>
