import { ADDRESS_MANAGER_ID, maskId } from '../../codec/address.ts'
import type { Hex } from '../../codec/bytes.ts'
import { unwrapPayload } from '../../codec/cbor.ts'
import type { Cid } from '../../codec/cid.ts'
import { type ExecutionTrace, isActor } from '../../codec/execution-trace.ts'
import { METHOD } from '../../codec/message.ts'
import type { Account } from '../account.ts'
import { FallbackToNode } from '../fallback.ts'
import { LAST_RESERVED_METHOD } from '../precompiles/filecoin.ts'

/** A frame of the FVM's trace, with the actor that it reached as the EVM knows it. */
export interface TracedCall extends Omit<ExecutionTrace, 'subcalls'> {
  callee: { name: Hex; kind: Account['kind'] } | undefined
  calls: TracedCall[]
}

const CONTRACT_METHOD = { resurrect: 2n, getBytecode: 3n, getBytecodeHash: 4n }
const CREATE_METHODS = [2n, 3n, METHOD.createExternal]

const isCodeQuery = ({ callee, method }: TracedCall) =>
  callee?.kind === 'contract' && (method === CONTRACT_METHOD.getBytecode || method === CONTRACT_METHOD.getBytecodeHash)

/** Leaves out the questions behind EXTCODESIZE and its kin, which are no calls to the EVM. */
export async function toTracedCall(
  { subcalls, ...frame }: ExecutionTrace,
  kindOf: (code: Cid) => Promise<Account['kind']>,
): Promise<TracedCall> {
  const { actor, reached } = frame
  if (reached && !actor) throw new FallbackToNode('was traced by a node too old to name the actors that it reached')
  const calls = await Promise.all(subcalls.map((call) => toTracedCall(call, kindOf)))
  const callee = actor && { name: maskId(actor.id), kind: await kindOf(actor.code) }
  return { ...frame, callee, calls: calls.filter((call) => !isCodeQuery(call)) }
}

export const isTracedCreate = ({ to, method }: TracedCall): boolean =>
  isActor(to, ADDRESS_MANAGER_ID) && CREATE_METHODS.includes(method)

/** Under a create: the address manager calls a destroyed contract itself, and has the init actor call a new one. */
export function constructorOf({ calls }: TracedCall): TracedCall | undefined {
  const constructs = ({ callee, method }: TracedCall) =>
    callee?.kind === 'contract' && method <= CONTRACT_METHOD.resurrect
  return [...calls, ...calls.flatMap((call) => call.calls)].find(constructs)
}

/** Whether a contract takes this frame as a call: Ethereum's own, or a native one for `handle_filecoin_method`. */
export const isContractCall = ({ callee, method, params, paramsCodec }: TracedCall): boolean =>
  callee?.kind === 'contract' &&
  (method === METHOD.invokeContract ? unwrapPayload(params, paramsCodec) !== undefined : method > LAST_RESERVED_METHOD)

export const reachesContract = (traced: TracedCall): boolean =>
  traced.callee?.kind === 'contract' || traced.calls.some(reachesContract)
