import type { Cid } from './cid.ts'
import { type GasByCause, type GasCause, noGas } from './gas.ts'
import type { Message } from './message.ts'
import type { MessageReceipt } from './receipt.ts'

/**
 * What a frame's gas charges say. The FVM lists charges and subcalls apart, but each system call leaves a charge, and
 * those around a send give it away: one that follows the making of its parameters, or that is followed by the reading
 * of its result or the reloading of the contract's state, is a *seen* send.
 */
export interface Charges {
  /** Their sum, in decimal. That of subcalls is not in it. */
  gas: string
  byCause: GasByCause
  /** That of the last one, which a frame that ran out of gas could not pay. */
  lastCause: GasCause
  /** The callee was paid, or its code began to run. */
  reachedCallee: boolean
  readsEnvironment: boolean
  seenSends: number
  /** For each event, the seen sends before it, and whether an unseen one can have come between them and it. */
  events: [seenSends: number, mayFollowUnseen: boolean][]
  /** Its last send came straight after reading its own balance, as that of SELFDESTRUCT does. */
  sweeps: boolean
}

export const NO_CHARGES: Charges = {
  gas: '0',
  byCause: noGas(),
  lastCause: 'computation',
  reachedCallee: false,
  readsEnvironment: false,
  seenSends: 0,
  events: [],
  sweeps: false,
}

/** What the gateway's own FVM sees of a frame. A node's trace shows some of it only roughly, and the rest not at all. */
export interface Observations {
  /** Each answer to a question for the gas left, with the number of sends before it. */
  gasLeft: [sends: number, gas: number][]
  sendsBeforeEvents: number[]
  /** How many EVM instructions it began. Undefined for another actor. */
  steps: number | undefined
  /** Its last send was that of SELFDESTRUCT. */
  selfDestructs: boolean
  /** The last raw block that it wrote, which for a constructor is the contract's code. */
  writtenCode: Uint8Array | undefined
}

/** An actor as it was when it was called. */
export interface InvokedActor {
  id: number
  code: Cid
  balance: bigint
  delegatedAddress: string | undefined
}

/** One send between actors, as the FVM traced it. Addresses are Filecoin's. */
export interface ExecutionTrace {
  from: string
  to: string
  value: bigint
  method: bigint
  params: Uint8Array
  paramsCodec: number
  gasLimit: bigint
  readOnly: boolean
  exitCode: number
  returned: Uint8Array
  returnCodec: number
  /** Whether it got as far as an actor. */
  reached: boolean
  /** Absent if it did not, and on nodes before Lotus 1.26. */
  actor: InvokedActor | undefined
  charges: Charges
  /** The last raw block that it wrote, which for a constructor is the contract's code. Only recent nodes say. */
  writtenCode: { cid: Cid; size: number } | undefined
  observed?: Observations
  subcalls: ExecutionTrace[]
}

/** A message that the node has run. */
export interface InvocationResult {
  cid: Cid
  message: Message
  receipt: MessageReceipt
  /** Absent if it failed before it started. */
  frame: ExecutionTrace | undefined
  /** The node's account of a failure, which is not for clients. */
  error: string
}

/** Rewards and cron, which the system actor sends and no block holds. */
export const isImplicit = (from: string): boolean => from.slice(1) === '00'

export const isActor = (address: string, id: bigint): boolean => address.slice(1) === `0${id}`
