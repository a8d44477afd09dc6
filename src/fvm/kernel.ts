// What a running actor is made of: the machine that its job shares, its message, and its own frame.

import type { IpldBlock } from './blocks.ts'
import { ERRNO, OUT_OF_GAS, SyscallError } from './errors.ts'
import {
  type ByteString,
  type Effect,
  type FvmActor,
  type FvmJob,
  FvmUnsupported,
  type JobLimits,
  type ReadSync,
} from './job.ts'
import { type ChargeName, MILLIGAS, PRICES } from './prices.ts'
import { ethereumAddressOf, type StateTree } from './state-tree.ts'
import type { TraceBuilder } from './tracer.ts'
import type { Instance, InstancePool } from './wasm/instances.ts'

/** The built-in actors of one network version. */
export interface Manifest {
  /** A type's number is one more than its index here. */
  codes: readonly ByteString[]
  codeOf(name: string): ByteString
  nameOf(code: ByteString): string | undefined
}

export interface FvmMachine extends Pick<FvmJob, 'block' | 'debugsActors' | 'barredOpcodes'> {
  tree: StateTree
  manifest: Manifest
  read: ReadSync
  limits: JobLimits
  instancesOf(code: ByteString): InstancePool<ActorInvocation>
  /** Milligas of computing that the job has left. */
  computeLeft: number
}

export interface SendRequest {
  from: bigint
  to: ByteString
  method: bigint
  params: IpldBlock | undefined
  value: bigint
  /** In milligas. */
  gasLimit: number | undefined
  readOnly: boolean
}

export interface SendResult {
  exitCode: number
  returned: IpldBlock | undefined
}

/** What all the frames of a message share. */
export interface MessageContext {
  machine: FvmMachine
  origin: { id: bigint; address: ByteString; nonce: bigint }
  premium: bigint
  /** In milligas: what has been used, the count at which the open frame runs out, and the least that would have done. */
  gas: { used: number; limit: number; needed: number }
  /** An actor's first read and first change are paid for. A revert takes that back too. */
  accessed: Map<bigint, 'read' | 'changed'>
  /** Every actor that it has looked at. */
  seen: Set<bigint>
  /** By position, so that the journal can undo them. */
  effects: Map<number, Effect>
  sends: { all: number; failed: number }
  backtrace: { frames: string[]; cause: string | undefined }
  actorsCreated: number
  depth: number
  /** Pages that the open frames' callers have added to their memory. */
  grownPages: number
  tracer: TraceBuilder | undefined
  send(request: SendRequest): SendResult
}

export interface ActorInvocation extends Pick<SendRequest, 'from' | 'method' | 'value' | 'readOnly'> {
  context: MessageContext
  self: bigint
  instance: Instance<ActorInvocation>
  /** By handle. Handle 0 is no block. */
  blocks: (IpldBlock | undefined)[]
  reachable: Set<ByteString>
  /** What the Wasm's gas counter was last set to. */
  counter: number
  initialPages: number
  /** Its last syscall, if that failed. */
  lastError: string | undefined
}

export const gasAvailable = ({ gas }: MessageContext): number => gas.limit - gas.used

/** Throws OUT_OF_GAS. */
export function pay(context: MessageContext, name: string, milligas: number): void {
  const paid = Math.min(milligas, gasAvailable(context))
  context.gas.used += paid
  context.tracer?.charge(name, paid)
  if (paid < milligas) throw OUT_OF_GAS
}

/** These take about as long here as Wasm that costs the same. The others mostly pay for the node's disk. */
const COMPUTING = new Set<ChargeName>([
  'wasm_exec',
  'wasm_memory_init',
  'OnHashing',
  'OnRecoverSecpPublicKey',
  'OnSyscall',
])

export function charge(context: MessageContext, name: ChargeName, a = 0, b = 0, c = 0): void {
  const { machine } = context
  const milligas = PRICES[name](a, b, c)
  pay(context, name, milligas)
  if (!COMPUTING.has(name)) return
  machine.computeLeft -= milligas
  if (machine.computeLeft < 0) throw new FvmUnsupported(`computes for over ${machine.limits.computeGas} gas`)
}

export const toGas = (milligas: number): bigint => BigInt(Math.ceil(milligas / MILLIGAS))

export function getActor(context: MessageContext, id: bigint): FvmActor | null {
  const { accessed, machine } = context
  if (!accessed.has(id)) {
    charge(context, 'OnActorLookup')
    machine.tree.journal(accessed, id, 'read')
  }
  context.seen.add(id)
  return machine.tree.actor(id)
}

export function requireActor(context: MessageContext, id: bigint): FvmActor {
  const actor = getActor(context, id)
  if (!actor) throw new SyscallError(ERRNO.notFound, `actor does not exist: ${id}`)
  return actor
}

export function setActor(context: MessageContext, id: bigint, actor: FvmActor | null): void {
  const { accessed, machine } = context
  if (!accessed.has(id)) charge(context, 'OnActorLookup')
  if (accessed.get(id) !== 'changed') {
    charge(context, 'OnActorUpdate')
    machine.tree.journal(accessed, id, 'changed')
  }
  machine.tree.setActor(id, actor)
}

export function addEffect({ machine, effects }: MessageContext, effect: Effect): void {
  machine.tree.journal(effects, effects.size, effect)
}

export function transfer(context: MessageContext, from: bigint, to: bigint, value: bigint): void {
  const payer = getActor(context, from)
  if (!payer || payer.balance < value) {
    const figures = `balance ${payer?.balance ?? 0}, transfer ${value}`
    throw new SyscallError(ERRNO.insufficientFunds, `sender does not have funds to transfer (${figures})`)
  }
  const payee = from === to ? payer : requireActor(context, to)
  addEffect(context, {
    kind: 'transfer',
    from: ethereumAddressOf(from, payer),
    to: ethereumAddressOf(to, payee),
    value,
  })
  if (from === to) return
  setActor(context, from, { ...payer, balance: payer.balance - value })
  setActor(context, to, { ...payee, balance: payee.balance + value })
}

/** Gives a block a handle, and makes its links reachable. */
export function hold(frame: ActorInvocation, block: IpldBlock): number {
  for (const link of block.links) frame.reachable.add(link)
  return frame.blocks.push(block) - 1
}

export function heldBlock({ blocks }: ActorInvocation, handle: number): IpldBlock {
  const block = blocks[handle]
  if (!block) throw new SyscallError(ERRNO.invalidHandle, `invalid block handle ${handle}`)
  return block
}
