// The native methods that clients may call. This table is the boundary: none of them uses the node's wallet, writes to
// its store or administers it. It holds what lotus-gateway serves, and a few more reads that Filecoin's clients make.

import { z } from 'zod'
import { isRecord, RawJson } from '../support/index.ts'
import type { Routing, Weight } from './api.ts'
import { WireMessage } from './schemas.ts'

/**
 * How long an answer holds. One that is `fixed` follows from its CIDs and tipset keys, so it is kept for ever, and an
 * empty key is filled in with the head's. `head` holds until the head moves, and `none` is asked each time.
 */
export type Lifetime = 'fixed' | 'head' | 'none'

export interface RelayedMethod extends Pick<Routing, 'isV2'> {
  /** A heavy answer may be large, and is charged to its request as it arrives. */
  weight: Weight
  lifetime: Lifetime
  /** In order. One named `tipset`, `from` or `to` is a key within the look-back, and `height` an epoch within it. */
  params: Record<string, z.ZodType>
}

// The node checks what these mean. They only keep what shares a batch with other clients' calls small.
const ADDRESS = 'expected a Filecoin address, such as "f01000"'
const address = z
  .string(ADDRESS)
  .max(200, ADDRESS)
  .meta({ id: 'FilecoinAddress', examples: ['f01'] })
const CID = 'expected a CID, as {"/": "bafy2bzace…"}'
const cid = z.object({ '/': z.string(CID).max(500, CID) }, CID).meta({ id: 'Cid' })
const KEY = 'expected a tipset key: a list of CIDs, or null for the head'
const WireKey = z.array(cid, KEY).max(100, KEY).meta({ id: 'TipsetKey' })
const tipset = WireKey.optional()
const height = z.int('expected an epoch, as a JSON number')
const integer = z
  .unknown()
  .refine(
    (value) => (value instanceof RawJson ? /^-?\d{1,20}$/.test(value.text) : Number.isInteger(value)),
    'expected a whole JSON number',
  )
  .meta({ type: 'integer' })
/** Go's decoder ignores line breaks. */
const base64 = z
  .string()
  .overwrite((text) => text.replace(/[\r\n]/g, ''))
  .check(z.base64('expected base64'))
const flag = z.boolean('expected true or false')
const object = z.unknown().refine(isRecord, 'expected an object').meta({ type: 'object' })

/** A parameter that was kept as text for a wide number, with its fields' wide numbers as decimal strings. */
export const parseRelayed = <T>(param: T): T =>
  param instanceof RawJson ? JSON.parse(param.text.replace(/("\s*:\s*)(\d{16,})(?=\s*[,}])/g, '$1"$2"')) : param

/** Go reads an object's keys in any case. So what is checked here is written anew, and nothing else is sent. */
function goStruct<Shape extends z.ZodRawShape>(shape: Shape, expected: string) {
  const names = new Map(Object.keys(shape).map((name) => [name.toLowerCase(), name]))
  const respell = (value: Record<string, unknown>) =>
    Object.fromEntries(
      Object.entries(value).map(([name, field]) => [names.get(name.toLowerCase()), field ?? undefined]),
    )
  return z.preprocess((value) => (isRecord(value) ? respell(parseRelayed(value)) : value), z.object(shape, expected))
}

const Anchor = { key: WireKey.optional(), tag: z.enum(['latest', 'safe', 'finalized']).optional() }
const SELECTOR = 'expected a tipset key, or an object with a key, a tag or a height'
const HeightSelector = { at: height, previous: flag.optional(), anchor: goStruct(Anchor, SELECTOR).optional() }
/** How /rpc/v2 names a tipset. A call that has one goes there. */
const TipsetSelector = goStruct({ ...Anchor, height: goStruct(HeightSelector, SELECTOR).optional() }, SELECTOR)
const keyOrSelector = z.union([WireKey, TipsetSelector], SELECTOR).optional()

const EventValue = goStruct({ codec: z.int(), value: base64.default('') }, 'expected a codec and a value')
export const EventFilter = goStruct(
  {
    addresses: z.array(address).optional(),
    fields: z.record(z.string(), z.array(EventValue).nullable()).optional(),
    fromHeight: height.optional(),
    toHeight: height.optional(),
    tipsetKey: tipset,
  },
  'expected a filter of actor events',
).prefault({})

const Amount = z.union([z.string().regex(/^\d{1,80}$/), z.int().min(0)], 'expected a whole number').default(0)

/** A message as StateCall takes it, with zeros for what is left out. */
export const CalledMessage = goStruct(
  {
    ...{ To: address, From: address, Params: base64.default('') },
    ...{ Nonce: Amount, Value: Amount, GasLimit: Amount, GasFeeCap: Amount, GasPremium: Amount, Method: Amount },
  },
  'expected a message',
).transform((wire) => WireMessage.parse(wire))

/** An event as GetActorEventsRaw gives it. */
export interface EventRecord {
  emitter: string
  height: number
  entries: { Flags: number; Key: string; Codec: number; Value: string | null }[] | null
}

/** As in Lotus, each field needs one entry that is indexed and has one of its values. */
export function matchesEvent(filter: EventFilter, { emitter, height, entries }: EventRecord): boolean {
  const { addresses = [], fields = {}, fromHeight = 0, toHeight = -1, tipsetKey } = filter
  if (tipsetKey?.length || height < fromHeight || (toHeight >= 0 && height > toHeight)) return false
  if (addresses.length && !addresses.some((wanted) => wanted.slice(1) === emitter.slice(1))) return false
  return Object.entries(fields).every(([key, values]) =>
    entries?.some(
      ({ Flags, Key, Codec, Value }) =>
        Flags && Key === key && values?.some(({ codec, value }) => codec === Codec && value === (Value ?? '')),
    ),
  )
}

export type EventFilter = z.output<typeof EventFilter>
export type WireKey = z.output<typeof WireKey>
export type TipsetSelector = z.output<typeof TipsetSelector>

const declare =
  (weight: Weight) =>
  <Params extends RelayedMethod['params']>(lifetime: Lifetime, params = {} as Params, isV2 = false) => ({
    weight,
    lifetime,
    params,
    isV2,
  })

const [quick, slow, heavy] = [declare('quick'), declare('slow'), declare('heavy')]

const ofActor = { address, tipset }
/** In epochs, where -1 is as far as is allowed. */
const limit = height.default(-1)
const allowReplaced = flag.default(true)

export const RELAYED_API = {
  Version: quick('none'),
  StateNetworkName: quick('fixed'),
  StateGetNetworkParams: quick('head'),
  StateNetworkVersion: quick('fixed', { tipset }),
  StateActorCodeCIDs: quick('head', { networkVersion: integer }),

  ChainGetGenesis: quick('fixed'),
  ChainGetFinalizedTipSet: slow('head'),
  ChainGetTipSetFinalityStatus: heavy('head', {}, true),
  ChainGetTipSet: quick('fixed', { key: keyOrSelector }),
  ChainGetTipSetByHeight: quick('fixed', { height, tipset }),
  ChainGetTipSetAfterHeight: quick('fixed', { height, tipset }),
  ChainGetPath: heavy('fixed', { from: tipset, to: tipset }),
  ChainGetBlock: quick('fixed', { block: cid }),
  ChainGetBlockMessages: slow('fixed', { block: cid }),
  ChainGetParentMessages: slow('fixed', { block: cid }),
  ChainGetParentReceipts: slow('fixed', { block: cid }),
  ChainGetMessagesInTipset: slow('fixed', { key: tipset }),
  ChainGetMessage: quick('fixed', { message: cid }),
  ChainGetEvents: slow('fixed', { root: cid }),
  ChainReadObj: quick('fixed', { cid }),
  ChainHasObj: quick('none', { cid }),
  GetActorEventsRaw: heavy('head', { filter: EventFilter }),
  StateGetRandomnessDigestFromBeacon: quick('fixed', { height, tipset }),
  F3GetCertificate: slow('fixed', { instance: integer }),
  F3GetLatestCertificate: slow('none'),
  F3GetPowerTableByInstance: slow('fixed', { instance: integer }),

  WalletBalance: quick('head', { address }),
  StateGetActor: quick('fixed', { address, tipset: keyOrSelector }),
  StateGetID: quick('head', { address, tipset: TipsetSelector }),
  StateReadState: slow('fixed', ofActor),
  StateAccountKey: quick('fixed', ofActor),
  StateLookupID: quick('fixed', ofActor),
  StateLookupRobustAddress: heavy('fixed', ofActor),
  StateVMCirculatingSupplyInternal: slow('fixed', { tipset }),
  MsigGetAvailableBalance: quick('fixed', ofActor),
  MsigGetPending: heavy('fixed', ofActor),
  MsigGetVested: quick('fixed', { address, start: tipset, to: tipset }),
  MsigGetVestingSchedule: quick('fixed', ofActor),

  StateListMiners: heavy('fixed', { tipset }),
  StateMinerInfo: quick('fixed', ofActor),
  StateMinerPower: quick('fixed', ofActor),
  StateMinerAvailableBalance: quick('fixed', ofActor),
  StateMinerProvingDeadline: quick('fixed', ofActor),
  StateMinerDeadlines: slow('fixed', ofActor),
  StateMinerPartitions: heavy('fixed', { address, deadline: integer, tipset }),
  StateMinerFaults: heavy('fixed', ofActor),
  StateMinerRecoveries: heavy('fixed', ofActor),
  StateMinerSectorCount: heavy('fixed', ofActor),
  StateMinerSectors: heavy('fixed', { address, sectors: z.array(z.int()).optional(), tipset }),
  StateSectorGetInfo: quick('fixed', { address, sector: integer, tipset }),
  StateSectorPartition: heavy('fixed', { address, sector: integer, tipset }),
  MinerGetBaseInfo: heavy('head', { address, epoch: height, tipset }),

  StateMarketBalance: quick('fixed', ofActor),
  StateMarketStorageDeal: quick('fixed', { deal: integer, tipset }),
  StateDealProviderCollateralBounds: slow('fixed', { size: integer, verified: flag, tipset }),
  StateVerifierStatus: quick('fixed', ofActor),
  StateVerifiedClientStatus: quick('fixed', ofActor),
  StateGetAllocation: quick('fixed', { address, allocation: integer, tipset }),
  StateGetAllocationForPendingDeal: quick('fixed', { deal: integer, tipset }),
  StateGetAllocations: heavy('fixed', ofActor),
  StateGetClaim: quick('fixed', { address, claim: integer, tipset }),
  StateGetClaims: heavy('fixed', ofActor),

  StateCall: heavy('fixed', { message: object, tipset }),
  /** With an empty key the node looks for the message. OpenRPC lets no required parameter follow an optional one. */
  StateReplay: heavy('head', { tipset, message: cid.optional() }),
  StateDecodeParams: heavy('fixed', { address, method: integer, params: base64.optional(), tipset }),
  StateSearchMsg: heavy('head', { from: tipset, message: cid, limit, allowReplaced }),
  GasEstimateGasPremium: slow('head', { blocks: integer, sender: address, gasLimit: integer, tipset }),
  GasEstimateFeeCap: heavy('head', { message: object, blocks: height.max(1000), tipset }),
  GasEstimateGasLimit: heavy('none', { message: object, tipset }),
  GasEstimateMessageGas: heavy('none', { message: object, spec: object.optional(), tipset }),
  MpoolGetConfig: quick('head'),
  MpoolGetNonce: quick('none', { address }),
  MpoolPending: heavy('none', { tipset }),
  MpoolPush: slow('none', { message: object }),
  MpoolPushUntrusted: slow('none', { message: object }),
} satisfies Record<string, RelayedMethod>

export type RelayedName = keyof typeof RELAYED_API
