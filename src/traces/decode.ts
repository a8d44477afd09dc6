import { z } from 'zod'
import { decodeAddress, maskId } from '../codec/address.ts'
import { EMPTY, type Hex, toHex } from '../codec/bytes.ts'
import { CborBytes, CODEC, tryCbor, unwrapPayload } from '../codec/cbor.ts'
import { type ExecutionTrace, isActor } from '../codec/execution-trace.ts'
import { ACTOR_ID, EXIT, METHOD } from '../codec/fvm.ts'
import { CborAmount } from '../codec/message.ts'
import { encodeNativeInput, encodeNativeOutput } from '../codec/native-call.ts'
import type { CallFrame } from './call-frame.ts'

// What one send between actors stands for. Each reading gives undefined for a send that it does not fit.

/** The code that a contract sees of a built-in actor. */
export const NATIVE_CODE_HEX: Hex = '0xfe'

type FrameData = Pick<CallFrame, 'input' | 'output'>

export interface Creation extends FrameData {
  type: 'CREATE' | 'CREATE2'
  /** The frame of its constructor, if it got that far. */
  body: ExecutionTrace | undefined
  /** The address that it has, or would have had. */
  address: Hex | undefined
}

const Address = CborBytes.refine((bytes) => bytes.length === 20).transform(toHex)
const FirstBytes = z.tuple([CborBytes], z.unknown()).transform(([bytes]) => bytes)
const ThirdAddress = z.tuple([z.unknown(), z.unknown(), Address]).transform(([, , address]) => address)
const DelegateParams = z.tuple([z.unknown(), CborBytes, z.unknown(), CborAmount])
const FirstId = FirstBytes.transform(decodeAddress).transform((address) =>
  address.protocol === 0 ? maskId(address.id) : undefined,
)

const outputOf = ({ returned, returnCodec }: ExecutionTrace) => unwrapPayload(returned, returnCodec)

type SendOutline<Subcall> = Pick<ExecutionTrace, 'to' | 'method'> & { subcalls: Subcall[] }

const constructorIn = <T extends SendOutline<T>>(frame: T) =>
  frame.subcalls.find(({ method }) => method === METHOD.construct)
const execIn = <T extends SendOutline<T>>(frame: T) => frame.subcalls.find(({ to }) => isActor(to, ACTOR_ID.init))

/** The address manager has the init actor call the constructor, or itself brings a destroyed contract back. */
export function constructorOf<T extends SendOutline<T>>(create: T): T | undefined {
  const exec = execIn(create)
  return exec ? constructorIn(exec) : create.subcalls.find(({ method }) => method === METHOD.evm.resurrect)
}

/** Any send can be shown as a call of `handle_filecoin_method`. */
export const asNativeCall = (frame: ExecutionTrace): FrameData => ({
  input: encodeNativeInput(frame.method, frame.paramsCodec, frame.params),
  output: encodeNativeOutput(frame.exitCode, frame.returnCodec, frame.returned),
})

export function asContractCall(frame: ExecutionTrace): FrameData | undefined {
  if (frame.method !== METHOD.evm.invokeContract) return undefined
  const [input, output] = [unwrapPayload(frame.params, frame.paramsCodec), outputOf(frame)]
  return input && output && { input: toHex(input), output: toHex(output) }
}

export function asDelegateCall(frame: ExecutionTrace): (FrameData & { value: bigint }) | undefined {
  const [params, output] = [tryCbor(DelegateParams, frame.params), outputOf(frame)]
  return params && output && { input: toHex(params[1]), output: toHex(output), value: params[3] }
}

export const makesContract = ({ to, method }: ExecutionTrace): boolean =>
  isActor(to, ACTOR_ID.addressManager) && Object.values<bigint>(METHOD.addressManager).includes(method)

export function asContractCreation(frame: ExecutionTrace): Creation | undefined {
  const { method, params, paramsCodec, exitCode, returned } = frame
  const initcode =
    method === METHOD.addressManager.createExternal ? unwrapPayload(params, paramsCodec) : tryCbor(FirstBytes, params)
  const [exec, body] = [execIn(frame), constructorOf(frame)]
  const address = exitCode ? exec && tryCbor(ThirdAddress, exec.params) : tryCbor(ThirdAddress, returned)
  if (!initcode || (!exitCode && !(body && address))) return undefined
  const output = (exitCode === EXIT.reverted && body && outputOf(body)) || EMPTY
  const type = method === METHOD.addressManager.create2 ? 'CREATE2' : 'CREATE'
  return { type, input: toHex(initcode), output: toHex(output), body, address }
}

/** A built-in actor, such as a multisig, that the init actor makes. */
export function asNativeCreation(frame: ExecutionTrace): Creation | undefined {
  const { to, method, exitCode, returned } = frame
  if (!isActor(to, ACTOR_ID.init) || !Object.values<bigint>(METHOD.init).includes(method)) return undefined
  const [body, address] = [constructorIn(frame), exitCode ? undefined : tryCbor(FirstId, returned)]
  if (!exitCode && !(body && address)) return undefined
  return { type: 'CREATE', input: NATIVE_CODE_HEX, output: exitCode ? '0x' : NATIVE_CODE_HEX, body, address }
}

/** The miner that a reward message names. */
export const rewardedMiner = (params: Uint8Array): Hex | undefined => tryCbor(FirstId, params)

// Reads from a contract's gas charges what the FVM's trace does not say outright. See `Charges`.

const leavesCharges = ({ paramsCodec, returned, exitCode }: ExecutionTrace) =>
  paramsCodec !== CODEC.none || returned.length > 0 || exitCode === 0

/**
 * The send by which a contract destroyed itself. A transfer through Filecoin's precompile is of method 0 too, but the
 * contract then loads its state again, which makes that send a seen one.
 */
export function selfDestructTransferOf({ subcalls, charges, observed }: ExecutionTrace): ExecutionTrace | undefined {
  const last = subcalls.at(-1)
  if (observed) return observed.selfDestructs && last?.method === METHOD.send && !last.exitCode ? last : undefined
  if (!charges.sweeps || last?.method !== METHOD.send || last.exitCode || last.paramsCodec !== CODEC.none)
    return undefined
  return charges.seenSends < subcalls.filter(leavesCharges).length ? last : undefined
}

/** For each event of a contract, how many of its subcalls came before. */
export function sendsBeforeEvents({ subcalls, charges, observed }: ExecutionTrace): number[] {
  if (observed) return observed.sendsBeforeEvents
  const seen = subcalls.flatMap((subcall, at) => (leavesCharges(subcall) ? at : []))
  return charges.events.map(([seenSends, mayFollowUnseen]) => {
    if (mayFollowUnseen) return seen[seenSends] ?? subcalls.length
    if (!seenSends) return 0
    return (seen[seenSends - 1] ?? subcalls.length - 1) + 1
  })
}

/** Whether the charges of some frame cannot show if an event came before a failed send or after it. */
export const hidesOrderOfEvents = ({ subcalls, charges }: ExecutionTrace): boolean =>
  (charges.events.some(([, mayFollowUnseen]) => mayFollowUnseen) && !subcalls.every(leavesCharges)) ||
  subcalls.some(hidesOrderOfEvents)

/** A node's trace, with what the gateway's FVM observed in each frame when it ran the same message. */
export function withObservations(traced: ExecutionTrace, rerun: ExecutionTrace | undefined): ExecutionTrace {
  if (!rerun?.observed || rerun.subcalls.length !== traced.subcalls.length) return traced
  const subcalls = traced.subcalls.map((subcall, at) => withObservations(subcall, rerun.subcalls[at]))
  return { ...traced, observed: rerun.observed, subcalls }
}

/** The gas of a frame and all under it. A charge that could not be paid is listed in full, hence the limit. */
export function gasWithSubcalls(frame: ExecutionTrace, known: Map<ExecutionTrace, bigint>): bigint {
  let gas = known.get(frame)
  if (gas !== undefined) return gas
  gas = BigInt(frame.charges.gas)
  for (const subcall of frame.subcalls) gas += gasWithSubcalls(subcall, known)
  if (frame.gasLimit && gas > frame.gasLimit) gas = frame.gasLimit
  known.set(frame, gas)
  return gas
}
