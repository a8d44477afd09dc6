// A send from one actor to another, down to the running of the callee's Wasm.

import { CODEC, encodeCbor } from '../codec/cbor.ts'
import { ACTOR_ID, EXIT, METHOD } from '../codec/fvm.ts'
import { toBlock } from './blocks.ts'
import { checkConstructor } from './contracts.ts'
import { ERRNO, Exit, OUT_OF_GAS, SyscallError } from './errors.ts'
import { type ByteString, type FvmActor, FvmUnsupported, fromByteString, toByteString } from './job.ts'
import {
  type ActorInvocation,
  charge,
  gasAvailable,
  hold,
  type MessageContext,
  requireActor,
  type SendRequest,
  type SendResult,
  setActor,
  transfer,
} from './kernel.ts'
import { LIMIT, PAGE_BYTES } from './prices.ts'
import { emptyActor, isEthereumAddress } from './state-tree.ts'
import { SYSCALLS } from './syscalls.ts'
import { type Argument, type Linker, Wasm } from './wasm/instances.ts'

const SUCCESS: SendResult = { exitCode: EXIT.ok, returned: undefined }
const BLS_ZERO_ADDRESS = toByteString(Uint8Array.of(3, 0xc0)).padEnd(49, '\0')

/** Sets the counter that the Wasm runs down. */
function giveGas(frame: ActorInvocation) {
  frame.counter = Math.min(gasAvailable(frame.context), frame.context.machine.computeLeft)
  frame.instance.exports.gas.value = BigInt(frame.counter)
}

function chargeForWasm(frame: ActorInvocation) {
  const left = Number(frame.instance.exports.gas.value)
  charge(frame.context, 'wasm_exec', frame.counter - left)
}

const grownPages = ({ instance, initialPages }: ActorInvocation) => instance.exports.pages.value - initialPages

const toUnsigned = (value: Argument) => (typeof value === 'number' ? value >>> 0 : BigInt.asUintN(64, value))

export const linkSyscall: Linker<ActorInvocation> = (name) => {
  const syscall = SYSCALLS.get(name) as ((frame: ActorInvocation, ...args: Argument[]) => unknown) | undefined
  const isSend = name === 'send.send'

  return (frame, args) => {
    const { context } = frame
    if (!syscall) throw new FvmUnsupported(`needs the syscall ${name}`)
    chargeForWasm(frame)
    const pages = isSend ? grownPages(frame) : 0
    context.grownPages += pages
    try {
      charge(context, 'OnSyscall')
      context.tracer?.syscall(name)
      syscall(frame, ...args.map(toUnsigned))
      frame.lastError = undefined
      return 0
    } catch (error) {
      if (!(error instanceof SyscallError)) throw error
      frame.lastError = `${name.replace('.', '::')} -- ${error.message} (${error.errno})`
      return error.errno
    } finally {
      context.grownPages -= pages
      giveGas(frame)
    }
  }
}

/** Runs the Wasm to its end. Throws OUT_OF_GAS. */
function runWasm(frame: ActorInvocation, paramsHandle: number): Exit {
  const { context, instance, initialPages } = frame
  const { exports } = instance
  const { memoryBytes } = context.machine.limits
  charge(context, 'wasm_memory_init', initialPages)
  exports.maxPages.value = initialPages + memoryBytes / PAGE_BYTES - context.grownPages
  giveGas(frame)
  let exit: Exit
  try {
    exit = new Exit(EXIT.ok, '', exports.invoke(paramsHandle) >>> 0)
  } catch (error) {
    if (error instanceof Exit) return error
    if (!(error instanceof Wasm.RuntimeError)) throw error
    exit = new Exit(EXIT.illegalInstruction, `wasm trap: ${error.message}`)
  }
  // A trap may be the counter's, or that of the gateway's bound on memory.
  chargeForWasm(frame)
  if (exports.pages.value > exports.maxPages.value)
    throw new FvmUnsupported(`needs over ${memoryBytes >> 20} MB of memory`)
  return exit
}

function addToBacktrace({ context: { backtrace }, self, method, lastError }: ActorInvocation, { code, message }: Exit) {
  if (lastError) Object.assign(backtrace, { frames: [], cause: lastError })
  backtrace.frames.push(`f0${self} (method ${method}) -- ${message} (${code})`)
}

function invoke(context: MessageContext, request: SendRequest, self: bigint, { code }: FvmActor): SendResult {
  const { from, method, params, value, readOnly } = request
  const { machine } = context
  charge(context, 'OnMethodInvocation', params?.links.length)
  if (self === ACTOR_ID.init) machine.tree.listRegistered()
  if (params && machine.barredOpcodes.length) checkConstructor(machine, code, method, params.data)

  const instances = machine.instancesOf(code)
  const instance = instances.take()
  const frame: ActorInvocation = {
    context,
    from,
    self,
    method,
    value,
    readOnly,
    instance,
    blocks: [undefined],
    reachable: new Set(),
    counter: 0,
    initialPages: instance.exports.pages.value,
    lastError: undefined,
  }
  instance.context = frame
  let exit: Exit
  try {
    exit = runWasm(frame, params ? hold(frame, params) : 0)
  } catch (error) {
    if (error === OUT_OF_GAS) addToBacktrace(frame, new Exit(EXIT.outOfGas, OUT_OF_GAS.message))
    throw error
  } finally {
    context.tracer?.steps(instance.exports.steps.value)
    instances.release(instance)
  }

  const returned = frame.blocks[exit.handle]
  if (exit.handle && !returned) exit = new Exit(EXIT.missingReturn, 'returned block does not exist')
  if (exit.code) addToBacktrace(frame, exit)
  if (returned && context.depth === 1) charge(context, 'OnChainReturnValue', returned.data.length)
  else if (returned) charge(context, 'OnReturnValue', returned.links.length)
  return { exitCode: exit.code, returned }
}

/** A first send to a key's address makes an account, and one to an Ethereum address a placeholder. */
function createReceiver(context: MessageContext, { to, readOnly }: SendRequest): bigint {
  const { tree, manifest } = context.machine
  const isKey = to.charCodeAt(0) === 1 || to.charCodeAt(0) === 3
  if (!isKey && !isEthereumAddress(to))
    throw new SyscallError(ERRNO.notFound, 'actor does not exist or cannot be created')
  if (readOnly) throw new SyscallError(ERRNO.readOnly, 'cannot auto-create an account in read-only calls')
  if (to === BLS_ZERO_ADDRESS) throw new SyscallError(ERRNO.illegalArgument, 'cannot create the bls zero address actor')
  charge(context, 'OnCreateActor', 1)
  const id = tree.register(to)
  const actor = isKey ? emptyActor(manifest.codeOf('account')) : emptyActor(manifest.codeOf('placeholder'), to)
  setActor(context, id, actor)
  if (isKey) invoke(context, constructing(to), id, actor)
  return id
}

const constructing = (to: ByteString): SendRequest => ({
  from: ACTOR_ID.system,
  to,
  method: METHOD.construct,
  params: toBlock(CODEC.cbor, encodeCbor(fromByteString(to))),
  value: 0n,
  gasLimit: undefined,
  readOnly: false,
})

function deliver(context: MessageContext, request: SendRequest): SendResult {
  const { machine, depth } = context
  const { from, to, method, value } = request
  if (depth > LIMIT.callDepth) throw new SyscallError(ERRNO.limitExceeded, 'message execution exceeds call depth')
  if (depth > machine.limits.callDepth) throw new FvmUnsupported(`nests over ${machine.limits.callDepth} calls`)
  const id = machine.tree.resolve(to) ?? createReceiver(context, request)
  const actor = requireActor(context, id)
  context.tracer?.reach(id, actor)
  if (value) {
    charge(context, 'OnValueTransfer')
    transfer(context, from, id, value)
  }
  return method === METHOD.send ? SUCCESS : invoke(context, request, id, actor)
}

/** The exit code that stands for a send which ended without one. */
export function exitCodeOf(error: unknown): number {
  if (error === OUT_OF_GAS) return EXIT.outOfGas
  if (!(error instanceof SyscallError)) throw error
  if (error.errno === ERRNO.insufficientFunds) return EXIT.insufficientFunds
  return error.errno === ERRNO.notFound ? EXIT.invalidReceiver : EXIT.fatal
}

/** Its changes are taken back unless it succeeds. Throws a SyscallError, or OUT_OF_GAS if the sender has none left. */
export function send(context: MessageContext, request: SendRequest): SendResult {
  const { gas, sends, tracer, machine } = context
  const before = { ...gas }
  const checkpoint = machine.tree.checkpoint()
  gas.limit = Math.min(gas.limit, gas.used + (request.gasLimit ?? Infinity))
  gas.needed = 0
  tracer?.enter(request, gasAvailable(context))
  context.depth++
  let result: SendResult
  let failure: unknown
  try {
    result = deliver(context, request)
  } catch (error) {
    result = { exitCode: exitCodeOf(error), returned: undefined }
    failure = error
  }
  context.depth--
  tracer?.exit(result.exitCode, result.returned)

  // Only contracts set a limit, and they pass on at most 63/64 of what they have.
  const needed = Math.max(gas.needed, gas.used) - before.used
  gas.needed = Math.max(before.needed, before.used + (request.gasLimit === undefined ? needed : (needed * 64) / 63))
  gas.limit = before.limit
  sends.all++
  if (result.exitCode) {
    sends.failed++
    machine.tree.revertTo(checkpoint)
  }
  if (failure && (failure !== OUT_OF_GAS || !gasAvailable(context))) throw failure
  return result
}
