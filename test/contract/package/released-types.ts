// The types of what docs/library.md shows, written out. check.ts compiles this against the installed package; it is never run.
import type * as api from 'fevm-gateway'
import * as gateway from 'fevm-gateway'
import { startServer } from 'fevm-gateway/node'

type Hex = `0x${string}`
type Prefix = 'f' | 't'
type Address =
  | { protocol: 0; id: bigint }
  | { protocol: 1 | 2 | 3; payload: Uint8Array }
  | { protocol: 4; namespace: bigint; payload: Uint8Array }
type Message = Record<'to' | 'from', string> &
  Record<'nonce' | 'value' | 'gasLimit' | 'gasFeeCap' | 'gasPremium' | 'method', bigint> & { params: Uint8Array }
type SignedMessage = { message: Message; signature: { type: number; data: Uint8Array } }
type SignedTransaction = Record<'nonce' | 'maxPriorityFeePerGas' | 'maxFeePerGas' | 'gas' | 'value', bigint> &
  Record<'v' | 'r' | 's', bigint> & { type: 0 | 2; chainId: bigint | undefined; to: Hex | null; input: Uint8Array }
type Transaction = Record<'hash' | 'type' | 'from' | 'nonce' | 'value' | 'input' | 'gas' | 'gasPrice', Hex> &
  Record<'v' | 'r' | 's', Hex> &
  Record<'blockHash' | 'blockNumber' | 'blockTimestamp' | 'transactionIndex' | 'to', Hex | null> &
  Partial<Record<'chainId' | 'maxFeePerGas' | 'maxPriorityFeePerGas' | 'yParity', Hex>> & { accessList?: never[] }
type Log = Record<'address' | 'data' | 'blockHash' | 'blockNumber' | 'blockTimestamp', Hex> &
  Record<'transactionHash' | 'transactionIndex' | 'logIndex', Hex> & { topics: Hex[]; removed: boolean }
type ActorEvent = { emitter: number; entries: readonly { key: string; codec: number; value: Uint8Array }[] }

type Same<A, B> = [A, B] extends [B, A] ? true : false

export const types: [
  Same<api.Hex, Hex>,
  Same<api.Prefix, Prefix>,
  Same<api.Cid, string>,
  Same<api.TipsetKey, readonly string[]>,
  Same<api.FilecoinAddress, Address>,
  Same<api.Message, Message>,
  Same<api.SignedMessage, SignedMessage>,
  Same<api.SignedTransaction, SignedTransaction>,
  Same<api.Transaction, Transaction>,
  Same<api.Log, Log>,
  Same<api.ActorEvent, ActorEvent>,
] = [true, true, true, true, true, true, true, true, true, true, true]

export const functions: {
  decodeAddress: (bytes: Uint8Array) => Address
  encodeAddress: (address: Address) => Uint8Array
  formatAddress: (address: Address, prefix?: Prefix) => string
  parseAddress: (text: string) => Address
  maskId: (id: bigint | number) => Hex
  unmaskId: (address: Hex) => bigint | undefined
  toEthereumAddress: (text: string) => Hex | undefined
  toFilecoinAddress: (address: Hex, prefix?: Prefix) => string
  bloomOf: (logs: readonly { address: Hex; topics: readonly Hex[] }[]) => Hex
  cidToHash: (cid: string) => Hex
  hashToCid: (hash: Hex) => string
  encodeTipsetKey: (key: readonly string[]) => Uint8Array
  decodeTipsetKey: (cbor: Uint8Array) => readonly string[] | undefined
  tipsetKeyToHash: (key: readonly string[]) => Hex
  messageHash: (signed: SignedMessage, chainId: bigint, cid?: string) => Hex
  messageToTransaction: (signed: SignedMessage, chainId: bigint) => SignedTransaction
  transactionToMessage: (tx: SignedTransaction, prefix?: Prefix, sender?: Hex) => SignedMessage
  eventToLog: (event: ActorEvent) => { topics: Hex[]; data: Hex } | undefined
  decodeMessage: (cbor: Uint8Array, prefix?: Prefix) => SignedMessage | undefined
  encodeMessage: (signed: SignedMessage) => Uint8Array
  messageCid: (signed: SignedMessage) => string
  decodeTransaction: (raw: Uint8Array) => SignedTransaction
  encodeTransaction: (tx: SignedTransaction) => Uint8Array
  recoverSender: (tx: SignedTransaction) => Hex
  describeMessage: (
    signed: SignedMessage,
    context: { chainId: bigint; cid?: string; addresses?: ReadonlyMap<string, Hex | undefined> },
  ) => Transaction
  FormatError: new (message?: string) => Error
} = gateway

const ignore = () => {}
const runtime = {
  log: { debug: ignore, info: ignore, warn: ignore, error: ignore },
  meter: { call: ignore, cache: ignore, upstream: ignore },
  fetch: async () => ({ status: 200, headers: { get: () => null }, body: null }),
  openSocket: () => ({ send: ignore, close: ignore, addEventListener: ignore }),
}

const platform: api.Platform = {
  runtime,
  peerOf: (context) => context.req.header('x-real-ip'),
  renderMetrics: async () => '',
}

const input: api.SettingsInput = { upstream: ['http://127.0.0.1:1234'], cacheMb: '64', eventSearch: false }
export const app: Pick<api.Gateway, 'fetch' | 'request'> & { start(): void; close(): Promise<void> } =
  gateway.createGateway(input, platform)

export const server: Promise<{ url: string; close(): Promise<void> }> = startServer(input, runtime)
