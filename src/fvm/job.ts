// What passes between the gateway and a run of the FVM. All of it is plain data, since the run may be in another thread.

import type { Hex } from '../codec/bytes.ts'
import type { ExecutionTrace } from '../codec/execution-trace.ts'
import type { ActorEvent } from '../codec/log.ts'
import type { Message } from '../codec/message.ts'

/** The bytes of a CID or an address, one character for each. It is a map's key, and far quicker to make than text. */
export type ByteString = string

export const toByteString = (bytes: Uint8Array): ByteString =>
  String.fromCharCode.apply(null, bytes as unknown as number[])

export function fromByteString(key: ByteString): Uint8Array {
  const bytes = new Uint8Array(key.length)
  for (let at = 0; at < key.length; at++) bytes[at] = key.charCodeAt(at)
  return bytes
}

export interface FvmActor {
  code: ByteString
  head: ByteString
  nonce: bigint
  balance: bigint
  delegatedAddress: ByteString | undefined
  /** For the init actor: the addresses that were given the next ids by a send, and that its state does not list yet. */
  unlisted?: readonly ByteString[]
  /** The storage that an override gave an actor without code, for a later one that gives it code. */
  storageRoot?: ByteString | undefined
}

/** What a run may read: for each kind, its argument and its answer. */
export interface FvmReads {
  block: [cid: ByteString, data: Uint8Array]
  actor: [id: bigint, actor: FvmActor | null]
  address: [address: ByteString, found: { id: bigint; actor: FvmActor | null } | null]
  blockHash: [epoch: bigint, hash: Hex]
  beacon: [epoch: bigint, digest: Uint8Array]
  prevRandao: [none: undefined, value: bigint]
}

export type ReadKind = keyof FvmReads

/** Wasm cannot wait, so this gives its answer at once or throws. */
export type ReadSync = <Kind extends ReadKind>(kind: Kind, argument: FvmReads[Kind][0]) => FvmReads[Kind][1]

export interface StateChanges {
  /** Null for an actor that was deleted. */
  actors: Map<bigint, FvmActor | null>
  addresses: Map<ByteString, bigint>
  blocks: Map<ByteString, Uint8Array>
}

export interface StateOverride {
  address: Hex
  balance?: bigint | undefined
  nonce?: bigint | undefined
  code?: Uint8Array | undefined
  state?: ReadonlyMap<bigint, bigint> | undefined
  stateDiff?: ReadonlyMap<bigint, bigint> | undefined
}

export interface MessageStep {
  /**
   * `signed` is checked and paid for as on the chain. `call` may have any sender, whose own nonce it takes, and
   * `implicit` is run as the node's StateCall runs it.
   */
  kind: 'signed' | 'call' | 'implicit'
  message: Message
  /** Its bytes on the chain. */
  size: number
  /** For a call: its fees are withheld as far as the sender has them, and charged as if for its limit or its use. */
  fees?: 'limit' | 'used' | undefined
}

export interface FvmJob {
  /** Names the state that it starts from, so that what has been read of it can be kept. */
  stateId: string
  manifest: ByteString
  block: { epoch: bigint; timestamp: bigint; baseFee: bigint; chainId: bigint; version: number }
  /** Whether the chain lets actors log, which changes their gas. Only test networks do. */
  debugsActors: boolean
  /** The gas that earlier jobs of the same request have spent on computing. */
  computeUsed: number
  overrides: readonly StateOverride[]
  /** An override has set what these give, which the EVM actor has built in. Code that holds one is not run. */
  barredOpcodes: readonly string[]
  messages: readonly MessageStep[]
  /** `addresses` has the init actor's state list every new one, as it does on the chain. */
  wants: { traces?: boolean; changes?: boolean; addresses?: boolean }
}

export type Effect =
  { kind: 'event'; emitter: Hex; event: ActorEvent } | { kind: 'transfer'; from: Hex; to: Hex; value: bigint }

export interface AppliedMessage {
  kind: 'applied'
  exitCode: number
  returned: Uint8Array
  /** The code that a deployment left. */
  deployed: Uint8Array | undefined
  gasUsed: bigint
  /** The least limit that leaves each call what it used, given that a contract keeps back 1/64. */
  gasNeeded: bigint
  /** Its sends, and how many of them failed. */
  sends: { all: number; failed: number }
  /** What was not undone, in order. */
  effects: Effect[]
  /** As the FVM writes it. Empty for a success. */
  backtrace: string
  /** The sender as it was before. */
  sender: { nonce: bigint; balance: bigint }
  /** It used an actor that a skipped message, a reward or cron may have changed. */
  usedStaleActor: boolean
  trace: ExecutionTrace | undefined
}

/** A message of which only the nonce and the value were applied. */
export interface SkippedMessage {
  kind: 'skipped'
  /** Absent for a storage provider's message, which needs proofs and reaches no contract by a call. */
  reason: string | undefined
}

export type JobResult =
  | {
      kind: 'done'
      messages: (AppliedMessage | SkippedMessage)[]
      changes: StateChanges | undefined
      computeUsed: number
    }
  | { kind: 'declined'; reason: string }

/** Ends a run that needs more than the gateway's FVM has. The message completes "it …". */
export class FvmUnsupported extends Error {
  override name = 'FvmUnsupported'
}

/** What one job may take, besides its messages' gas limits. */
export interface JobLimits {
  /** Gas that is spent on computing, in all the jobs of a request. */
  computeGas: number
  /** Memory that actors add to what they start with, in all open frames. */
  memoryBytes: number
  callDepth: number
}
