import { z } from 'zod'
import { fromHex, type Hex, quantity, toBase64, toHex, word } from '../codec/bytes.ts'
import { type Cid, isContentOf, type TipsetKey } from '../codec/cid.ts'
import { EXIT, METHOD } from '../codec/fvm.ts'
import { type Message, type SignedMessage, VOID_MESSAGE } from '../codec/message.ts'
import { firstBlock, NO_RECEIPTS, type Tipset } from '../codec/tipset.ts'
import { hasWideNumber } from '../support/index.ts'
import {
  BlockMessages,
  Bytes,
  ExecutedMessages,
  Integer,
  Link,
  link,
  links,
  listOf,
  NetworkParams,
  toWireMessage,
  toWireSignedMessage,
  WireActor,
  WireEvent,
  WireMessage,
  WireReceipt,
  WireSignedMessage,
  WireTipset,
} from './schemas.ts'
import type { ArrayReducers } from './trace/json-stream.ts'
import { EthereumTraces, FRAME_REDUCERS, toInvocationResult } from './trace/schemas.ts'

/** A node runs a batch's entries in turn, so only quick calls share one. Heavy calls execute or search. */
export type Weight = 'quick' | 'slow' | 'heavy'

/** How a call is steered among several upstreams. */
export interface Routing {
  /** The node's name for the method, if it is not the row's. */
  native?: string
  /** Its name in the Ethereum API, for providers that bar the native one. */
  alias?: string
  /** The gateway can do without it, so a proxy's bare HTTP 403 for it is no outage. */
  isOptional?: boolean
  /** Its answer holds traces, to be reduced as they arrive. Such calls of one turn share a request. */
  reducers?: ArrayReducers
  /** It is served at /rpc/v2, which many nodes and providers lack. */
  isV2?: boolean
  /**
   * Where no CID or tipset key fixes the answer: `leader` asks the node whose head is followed before any other, and
   * `branch` asks no node with another head.
   */
  from?: 'leader' | 'branch'
  /** Its errors are about the request, so another node would only repeat them. */
  errorsAreFinal?: boolean
  /** It looks for something that may not exist, so finding nothing is no sign of pruning. */
  isLookup?: boolean
}

interface Checks<Args extends unknown[], Result> {
  /** Its null, for "none", could be a broken proxy's, and counts only if the node then tells its head. */
  nullNeedsProof?: boolean
  /** The height that the node must walk back to. */
  walksTo?(...args: Args): number
  /** Whether a result of the right shape can be the answer to these arguments. */
  fits?(result: Result, ...args: Args): boolean
  /** Whether the result says nothing where another node may know better. */
  isEmpty?(result: Result, ...args: Args): boolean
}

export interface Declaration<Args extends unknown[] = unknown[], Result = unknown>
  extends Routing,
    Checks<Args, Result> {
  params(...args: Args): unknown[]
  result: z.ZodType<Result>
  weight: Weight
}

const declare =
  (weight: Weight) =>
  <Args extends unknown[], Result>(
    params: (...args: Args) => unknown[],
    result: z.ZodType<Result>,
    traits: Routing & NoInfer<Checks<Args, Result>> = {},
  ): Declaration<Args, Result> => ({ params, result, weight, ...traits })

const quick = declare('quick')
const slow = declare('slow')
const heavy = declare('heavy')

const none = () => []
const byCid = (cid: Cid) => [link(cid)]
const byKey = (key: TipsetKey) => [links(key)]
const byHeight = (height: number, anchor: TipsetKey) => [height, links(anchor)]
const byAddress = (address: string, key: TipsetKey) => [address, links(key)]
const bySignedMessage = (signed: SignedMessage) => [toWireSignedMessage(signed)]
const byMessage = (message: Message, key: TipsetKey) => [toWireMessage(message), links(key)]
const byChild = (child: Tipset) => byCid(firstBlock(child))

const isSameKey = (a: TipsetKey, b: TipsetKey) => a.length === b.length && a.every((cid) => b.includes(cid))
/** Lotus gives null for the empty block, so it is the CID that tells that from a broken proxy's null. */
const holdsContent = (bytes: Uint8Array, cid: Cid) => isContentOf(cid, bytes)
const isNull = (result: unknown) => result === null
/** Go writes an empty list as null, which a broken proxy may answer too. The child's header tells them apart. */
const isWronglyEmpty = (list: unknown[], child: Tipset) => !list.length && child.parentReceiptsRoot !== NO_RECEIPTS

interface EventSearch {
  fromHeight: number
  toHeight: number
  addresses: readonly string[]
  /** Alternatives for each entry, with values in base64. */
  fields: Record<string, { codec: number; value: string }[]>
}

/** A call as the node's own Ethereum API takes it. Without gas and fees it has a block's gas, and pays nothing. */
export interface EthereumCall {
  from: Hex
  to?: Hex | undefined
  value: bigint
  input: Uint8Array
}

const toWireCall = ({ from, to, value, input }: EthereumCall) => ({
  from,
  to,
  value: quantity(value),
  data: toHex(input),
})
const hexOf = (pattern: RegExp) => z.custom<Hex>((text) => typeof text === 'string' && pattern.test(text))

const Amount = hexOf(/^0x[0-9a-f]+$/).transform(BigInt)
const Data = hexOf(/^0x[0-9a-f]*$/)
  .refine(({ length }) => length % 2 === 0)
  .transform(fromHex)
const ExecutedBlock = z.object({ gasUsed: hexOf(/^0x[0-9a-f]+$/) }).nullable()
const atBlock = (address: Hex, blockHash: Hex) => [address, { blockHash }]
const Index = hexOf(/^0x[0-9a-f]+$/).transform(Number)

/** Every native method that the gateway calls for itself. Besides these, only those of relayed-api.ts reach a node. */
export const API = {
  Version: quick(none, z.object({ Version: z.string(), Agent: z.string().optional() }), { isOptional: true }),
  StateGetNetworkParams: quick(none, NetworkParams),
  StateNetworkName: quick(none, z.string(), { isOptional: true }),
  StateNetworkVersion: quick(byKey, z.int(), { isOptional: true }),
  NetPeers: slow(none, listOf(z.unknown()), { from: 'leader' }),
  ChainGetGenesis: quick(none, WireTipset, { fits: ({ height }) => height === 0 }),
  ChainHead: quick(none, WireTipset),
  ChainGetFinalizedTipSet: slow(none, WireTipset, { from: 'leader', errorsAreFinal: true }),
  /** Where F3 has stalled this still advances, by the finality calculator that Lotus's Ethereum API uses. */
  ChainGetFinalizedTipSetV2: slow(() => [{ tag: 'finalized' }], WireTipset, {
    native: 'ChainGetTipSet',
    isV2: true,
    from: 'leader',
    errorsAreFinal: true,
  }),
  ChainGetTipSet: quick(byKey, WireTipset, { fits: (tipset, key) => isSameKey(tipset.key, key) }),
  ChainGetTipSetByHeight: quick(byHeight, WireTipset, {
    walksTo: (height) => height,
    fits: (tipset, height) => tipset.height <= height,
  }),
  ChainGetTipSetAfterHeight: quick(byHeight, WireTipset, {
    walksTo: (height) => height,
    fits: (tipset, height) => tipset.height >= height,
  }),
  ChainGetPath: quick(
    (from: TipsetKey, to: TipsetKey) => [links(from), links(to)],
    listOf(z.object({ Type: z.enum(['revert', 'apply']), Val: WireTipset })),
    { fits: (path, from, to) => path.length > 0 || isSameKey(from, to) },
  ),
  ChainGetBlockMessages: quick(byCid, BlockMessages),
  ChainGetParentMessages: quick(byChild, ExecutedMessages, { isEmpty: isWronglyEmpty }),
  ChainGetParentReceipts: quick(byChild, listOf(WireReceipt), { isEmpty: isWronglyEmpty }),
  ChainGetEvents: quick(byCid, z.array(WireEvent).min(1)),
  ChainReadObj: quick(byCid, Bytes, { fits: holdsContent }),
  /** The same for a CID that may name nothing, as one from a client may. */
  ChainFindObj: quick(byCid, Bytes, { native: 'ChainReadObj', isLookup: true, fits: holdsContent }),
  GetActorEventsRaw: heavy((search: EventSearch) => [search], listOf(z.object({ height: z.int() })), {
    from: 'branch',
    errorsAreFinal: true,
  }),
  StateGetActor: quick(byAddress, WireActor),
  StateGetRandomnessDigestFromBeacon: quick(byHeight, Bytes, {
    walksTo: (epoch) => Math.max(0, epoch),
    fits: (digest) => digest.length === 32,
  }),
  StateLookupID: quick(byAddress, z.string().regex(/^[ft]0\d+$/)),
  /** Undefined if a number in the answer was too large to be read exactly. */
  StateDecodeParams: slow(
    ({ to, method, params }: Message, key: TipsetKey) => [to, Number(method), toBase64(params), links(key)],
    z.unknown().transform((value) => (hasWideNumber(value) ? undefined : value)),
    { errorsAreFinal: true },
  ),
  StateSearchMsg: heavy(
    (from: TipsetKey, cid: Cid, epochs: number) => [links(from), link(cid), epochs, false],
    z.object({ TipSet: z.array(Link), Height: z.int() }).nullable(),
    { isLookup: true, isEmpty: isNull },
  ),
  GasEstimateGasLimit: heavy(byMessage, Integer, { from: 'leader', errorsAreFinal: true }),
  GasEstimateMessageGas: heavy(
    (message: Message, key: TipsetKey) => [toWireMessage(message), null, links(key)],
    WireMessage,
    { from: 'leader', errorsAreFinal: true },
  ),
  GasEstimateGasPremium: slow(
    (blocks: number, sender: string, gasLimit: number) => [blocks, sender, gasLimit, null],
    Integer,
    { from: 'leader' },
  ),
  MpoolPending: slow(() => [null], listOf(WireSignedMessage), { from: 'leader', nullNeedsProof: true }),
  MpoolGetNonce: quick((address: string) => [address], Integer, { from: 'leader', errorsAreFinal: true }),
  MpoolPush: slow(bySignedMessage, Link, { from: 'leader', errorsAreFinal: true }),
  MpoolPushUntrusted: slow(bySignedMessage, Link, { from: 'leader', errorsAreFinal: true }),
  /** Pushes nothing, and so only shows whether the token may. */
  MpoolBatchPushUntrusted: slow(() => [[]], listOf(Link), { errorsAreFinal: true }),
  /** Asked only for its effect: a node that lacks the tipset's receipts executes it, and stores them. */
  EthGetBlockByNumber: heavy((height: number) => [quantity(height), false], z.unknown(), {
    alias: 'eth_getBlockByNumber',
    from: 'branch',
    errorsAreFinal: true,
  }),
  /** By number, Lotus refuses its head. By hash, it executes it. */
  EthGetBlockByHash: heavy((hash: Hex) => [hash, false], ExecutedBlock, {
    alias: 'eth_getBlockByHash',
    errorsAreFinal: true,
  }),
  /** Of one block, which the node executes if it is its head. */
  EthFeeHistory: heavy(
    (block: number | 'pending', percentiles: readonly number[]) => [
      '0x1',
      block === 'pending' ? block : quantity(block),
      percentiles,
    ],
    z
      .object({ oldestBlock: Index, gasUsedRatio: z.tuple([z.number()]), reward: listOf(listOf(Amount)).optional() })
      .transform(({ oldestBlock, gasUsedRatio, reward }) => ({
        height: oldestBlock,
        ratio: gasUsedRatio[0],
        tips: reward?.[0] ?? [],
      })),
    {
      alias: 'eth_feeHistory',
      from: 'leader',
      errorsAreFinal: true,
      fits: ({ tips }, _, { length }) => tips.length === length,
    },
  ),
  /** Whether StateCall keeps to a message's gas limit. Lotus up to 1.36 does not. */
  StateCallIsBounded: slow(
    () => byMessage({ ...VOID_MESSAGE, gasLimit: 1n, method: METHOD.evm.invokeContract }, []),
    z.object({ MsgRct: z.object({ ExitCode: z.int() }) }).transform(({ MsgRct }) => MsgRct.ExitCode === EXIT.outOfGas),
    { native: 'StateCall', errorsAreFinal: true },
  ),
  EthCall: heavy((call: EthereumCall, blockHash: Hex) => [toWireCall(call), { blockHash }], Data, {
    alias: 'eth_call',
    errorsAreFinal: true,
  }),
  // These three are for the state after the head, which the node must first execute.
  EthGetBalance: heavy(atBlock, Amount, { alias: 'eth_getBalance', errorsAreFinal: true }),
  EthGetTransactionCount: heavy(atBlock, Amount, { alias: 'eth_getTransactionCount', errorsAreFinal: true }),
  EthGetCode: heavy(atBlock, Data, { alias: 'eth_getCode', errorsAreFinal: true }),
  EthGetStorageAt: heavy((address: Hex, slot: bigint, blockHash: Hex) => [address, word(slot), { blockHash }], Amount, {
    alias: 'eth_getStorageAt',
    errorsAreFinal: true,
  }),
  /** For an account, Lotus runs it after the head's messages and the sender's pooled ones, whatever block it is given. */
  EthEstimateGas: heavy(
    (call: EthereumCall, block?: Hex) => [toWireCall(call), ...(block ? [{ blockHash: block }] : [])],
    Amount,
    {
      alias: 'eth_estimateGas',
      from: 'leader',
      errorsAreFinal: true,
    },
  ),
  EthChainId: quick(none, Index, { alias: 'eth_chainId', isOptional: true }),
  /** It needs no token. On a node it is the trusted push, which holds ten times as many of a sender's messages. */
  EthSendRawTransaction: slow((raw: Uint8Array) => [toHex(raw)], hexOf(/^0x[0-9a-f]{64}$/), {
    alias: 'eth_sendRawTransaction',
    from: 'leader',
    errorsAreFinal: true,
  }),
  /** The node traces the tipset that it has at that height, and each entry names which. */
  EthTraceBlock: heavy((height: number) => [quantity(height)], EthereumTraces, {
    alias: 'trace_block',
    errorsAreFinal: true,
  }),
  /** One message of a tipset, for which the node runs all those before it again. */
  StateReplay: heavy((key: TipsetKey, cid: Cid) => [links(key), link(cid)], z.unknown().transform(toInvocationResult), {
    reducers: FRAME_REDUCERS,
    errorsAreFinal: true,
  }),
  /** Where the transaction was executed. Null while it is pending, too. */
  EthGetTransactionByHash: slow(
    (hash: Hex) => [hash],
    z
      .object({ blockNumber: Index.nullable(), transactionIndex: Index.nullable() })
      .transform(({ blockNumber: height, transactionIndex: index }) =>
        height && index !== null ? { height, index } : null,
      )
      .nullable(),
    { alias: 'eth_getTransactionByHash', isLookup: true },
  ),
  EthGetMessageCidByTransactionHash: slow((hash: Hex) => [hash], Link.nullable(), { isLookup: true, isEmpty: isNull }),
}

/** Methods whose answers can be too large to hold, and are read as they arrive. */
export const STREAMED_API = {
  StateCompute: (height: number, messages: readonly Message[], key: TipsetKey) => [
    height,
    messages.map(toWireMessage),
    links(key),
  ],
  StateCall: byMessage,
}

export const BOUNDED_STATE_CALL = 'StateCall with a gas limit'

/** The name under which a node's lack of a streamed call is remembered. Forest traces a tipset, but adds no messages. */
export function capabilityOf(method: string, [message, messages]: unknown[]): string {
  if (method === 'StateCall' && Number((message as { GasLimit: unknown }).GasLimit)) return BOUNDED_STATE_CALL
  return method === 'StateCompute' && Array.isArray(messages) && messages.length ? 'StateCompute with messages' : method
}

export type NativeMethod = keyof typeof API
export type NativeArgs<M extends NativeMethod> = Parameters<(typeof API)[M]['params']>
export type NativeReturn<M extends NativeMethod> = z.output<(typeof API)[M]['result']>
export type NativeCall = <M extends NativeMethod>(method: M, ...args: NativeArgs<M>) => Promise<NativeReturn<M>>
export type StreamedMethod = keyof typeof STREAMED_API
export type StreamedArgs<M extends StreamedMethod> = Parameters<(typeof STREAMED_API)[M]>
