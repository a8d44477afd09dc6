// One message from start to end: its checks, its fees and its first send.

import { addressBytes } from '../codec/address.ts'
import { EMPTY } from '../codec/bytes.ts'
import { CODEC } from '../codec/cbor.ts'
import { ACTOR_ID, EXIT, METHOD, SENDER_KINDS } from '../codec/fvm.ts'
import { effectiveTip, gasCharges, max, min } from '../codec/gas.ts'
import { isDeployment } from '../codec/message.ts'
import { toBlock } from './blocks.ts'
import { deployedCode, nonceOf } from './contracts.ts'
import { SyscallError } from './errors.ts'
import { type AppliedMessage, type ByteString, type FvmActor, type MessageStep, toByteString } from './job.ts'
import { charge, type FvmMachine, type MessageContext, type SendResult, toGas } from './kernel.ts'
import { inclusionGas, MILLIGAS, PRELOADED_ACTORS } from './prices.ts'
import { exitCodeOf, send } from './send.ts'
import { emptyActor } from './state-tree.ts'
import { createTraceBuilder } from './tracer.ts'

export const addressKey = (address: string): ByteString => toByteString(addressBytes(address))

export function credit({ tree }: FvmMachine, id: bigint, amount: bigint): void {
  const actor = amount ? tree.actor(id) : null
  if (actor) tree.setActor(id, { ...actor, balance: actor.balance + amount })
}

/** The actor at an id or an Ethereum address, which is first given a placeholder if it has none. */
export function actorOrPlaceholder(
  { tree, manifest }: FvmMachine,
  address: ByteString,
): { id: bigint; actor: FvmActor } {
  const known = tree.resolve(address)
  const id = known ?? tree.register(address)
  const existing = known === undefined ? null : tree.actor(id)
  const actor = existing ?? emptyActor(manifest.codeOf('placeholder'), known === undefined ? address : undefined)
  if (!existing) tree.setActor(id, actor)
  return { id, actor }
}

/** The exit code of a message that the chain refuses before it starts. */
function refusalOf({ tree, manifest }: FvmMachine, { message, size }: MessageStep): number | undefined {
  if (inclusionGas(size) > message.gasLimit) return EXIT.outOfGas
  const id = tree.resolve(addressKey(message.from))
  const sender = id === undefined ? null : tree.actor(id)
  if (!sender || !SENDER_KINDS.includes(manifest.nameOf(sender.code) ?? '')) return EXIT.senderInvalid
  const isValid = sender.nonce === message.nonce && sender.balance >= message.gasFeeCap * message.gasLimit
  return isValid ? undefined : EXIT.senderStateInvalid
}

const refused = (exitCode: number): AppliedMessage => ({
  kind: 'applied',
  exitCode,
  returned: EMPTY,
  deployed: undefined,
  gasUsed: 0n,
  gasNeeded: 0n,
  sends: { all: 0, failed: 0 },
  effects: [],
  backtrace: '',
  sender: { nonce: 0n, balance: 0n },
  usedStaleActor: false,
  trace: undefined,
})

function formatBacktrace({ frames, cause }: MessageContext['backtrace']): string {
  const lines = frames.toReversed().map((frame, at) => `${String(at).padStart(2, '0')}: ${frame}\n`)
  return `message failed with backtrace:\n${lines.join('')}${cause ? `--> caused by: ${cause}\n` : ''}`
}

function run(context: MessageContext, { kind, message, size }: MessageStep): SendResult {
  const { method, value } = message
  const to = addressKey(message.to)
  const receiver = context.machine.tree.resolve(to)
  if (receiver !== undefined && !context.accessed.has(receiver)) context.accessed.set(receiver, 'read')
  const codec = method === METHOD.send ? CODEC.raw : CODEC.cbor
  const params = message.params.length ? toBlock(codec, message.params) : undefined
  try {
    if (kind !== 'implicit') charge(context, 'OnChainMessage', size)
    return context.send({ from: context.origin.id, to, method, params, value, gasLimit: undefined, readOnly: false })
  } catch (error) {
    if (error instanceof SyscallError) context.backtrace = { frames: [], cause: `send::send -- ${error.message}` }
    return { exitCode: exitCodeOf(error), returned: undefined }
  }
}

/** Gives back what was withheld and not spent. */
function settleFees(
  machine: FvmMachine,
  { message, fees }: MessageStep,
  sender: bigint,
  withheld: bigint,
  used: bigint,
) {
  const offer = fees === 'used' ? { ...message, gasLimit: used } : message
  const { burnt, tip } = gasCharges(offer, used, machine.block.baseFee)
  credit(machine, ACTOR_ID.burntFunds, burnt)
  credit(machine, ACTOR_ID.reward, tip)
  credit(machine, sender, max(0n, withheld - burnt - tip))
}

export interface MessageOptions {
  traces: boolean
  isStale(id: bigint): boolean
}

export function applyMessage(machine: FvmMachine, step: MessageStep, options: MessageOptions): AppliedMessage {
  const { tree, manifest, block } = machine
  const { kind, message, fees } = step
  const refusal = kind === 'signed' ? refusalOf(machine, step) : undefined
  if (refusal) return refused(refusal)

  const address = addressKey(message.from)
  const { id, actor: sender } = actorOrPlaceholder(machine, address)
  const deposit = message.gasFeeCap * message.gasLimit
  const spare = max(0n, sender.balance - message.value)
  const withheld = kind === 'signed' ? deposit : min(fees ? deposit : 0n, spare)
  if (kind !== 'implicit') {
    const code = sender.code === manifest.codeOf('placeholder') ? manifest.codeOf('ethaccount') : sender.code
    tree.setActor(id, {
      ...sender,
      code,
      nonce: BigInt.asUintN(64, sender.nonce + 1n),
      balance: sender.balance - withheld,
    })
  }

  const context: MessageContext = {
    machine,
    origin: { id, address, nonce: sender.nonce },
    premium: effectiveTip(message, block.baseFee),
    gas: { used: 0, limit: Number(message.gasLimit) * MILLIGAS, needed: 0 },
    accessed: new Map([...PRELOADED_ACTORS, id].map((preloaded) => [preloaded, 'changed'])),
    seen: new Set(),
    effects: new Map(),
    sends: { all: 0, failed: 0 },
    backtrace: { frames: [], cause: undefined },
    actorsCreated: 0,
    depth: 0,
    grownPages: 0,
    tracer: options.traces ? createTraceBuilder() : undefined,
    send: (request) => send(context, request),
  }
  const { exitCode, returned } = run(context, step)
  const gasUsed = toGas(context.gas.used)
  if (kind === 'signed' || fees) settleFees(machine, step, id, withheld, gasUsed)

  return {
    kind: 'applied',
    exitCode,
    returned: returned?.data ?? EMPTY,
    deployed: returned && !exitCode && isDeployment(message) ? deployedCode(machine, returned.data) : undefined,
    gasUsed,
    gasNeeded: max(gasUsed, toGas(context.gas.needed)),
    sends: context.sends,
    effects: [...context.effects.values()],
    backtrace: exitCode ? formatBacktrace(context.backtrace) : '',
    sender: { nonce: nonceOf(machine, sender), balance: sender.balance },
    usedStaleActor: [...context.seen].some(options.isStale),
    trace: context.tracer?.top(),
  }
}
