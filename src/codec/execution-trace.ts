import type { Charges } from '../filecoin/trace/charges.ts'
import type { Cid } from './cid.ts'
import type { Message } from './message.ts'
import type { MessageReceipt } from './receipt.ts'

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

export const isActor = (address: string, id: number | bigint): boolean => address.slice(1) === `0${id}`
