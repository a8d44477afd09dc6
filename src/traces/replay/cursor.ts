import { equals } from 'multiformats/bytes'
import { z } from 'zod'
import { maskId, toEthereumAddress, unmaskId } from '../../codec/address.ts'
import { EMPTY, fromHex, type Hex } from '../../codec/bytes.ts'
import { CborBytes, CODEC, tryCbor, unwrapPayload } from '../../codec/cbor.ts'
import type { Cid } from '../../codec/cid.ts'
import type { ExecutionTrace } from '../../codec/execution-trace.ts'
import { EXIT, METHOD, SEND_ERROR } from '../../codec/fvm.ts'
import { BLOCK_GAS_LIMIT } from '../../codec/message.ts'
import { encodeNativeInput } from '../../codec/native-call.ts'
import { type Account, NATIVE_CODE } from '../../evm/account.ts'
import { call, childOf, transfer } from '../../evm/call.ts'
import { create } from '../../evm/create.ts'
import type { Frame, TraceCursor } from '../../evm/frame.ts'
import { exited, InterpreterFallback, type Outcome } from '../../evm/outcome.ts'
import type { JournaledState } from '../../evm/state.ts'
import { constructorOf, makesContract } from '../decode.ts'

/** A frame of the FVM's trace, with the actor that it reached as the EVM knows it. */
export interface TracedSend extends ExecutionTrace {
  /** `spelling` is the Filecoin address that it was sent to. */
  callee: { address: Hex; spelling: string; kind: Account['kind'] } | undefined
  subcalls: TracedSend[]
  /** What the FVM said was left each time that it was asked, for each number of these subcalls made before. */
  gasLeft: number[][] | undefined
}

/** The trace gives a send that reached no actor an exit code, where its caller got an error. */
const SEND_ERRORS: Record<number, number> = {
  [EXIT.insufficientFunds]: SEND_ERROR.insufficientFunds,
  [EXIT.invalidReceiver]: SEND_ERROR.notFound,
  [EXIT.fatal]: SEND_ERROR.readOnly,
}

const isCodeQuery = ({ callee, method }: TracedSend) =>
  callee?.kind === 'contract' && (method === METHOD.evm.getBytecode || method === METHOD.evm.getBytecodeHash)

/** Leaves out the questions behind EXTCODESIZE and its kin, which are no calls to the EVM. */
export async function toTracedSend(
  frame: ExecutionTrace,
  kindOf: (code: Cid) => Promise<Account['kind']>,
): Promise<TracedSend> {
  const { actor, reached, subcalls, observed } = frame
  if (reached && !actor)
    throw new InterpreterFallback('was traced by a node too old to name the actors that it reached')
  const calls = await Promise.all(subcalls.map((call) => toTracedSend(call, kindOf)))
  const address = actor && ((actor.delegatedAddress && toEthereumAddress(actor.delegatedAddress)) || maskId(actor.id))
  const callee = actor && address && { address, spelling: `f${frame.to.slice(1)}`, kind: await kindOf(actor.code) }
  const real: TracedSend[] = []
  const realBefore = [0]
  for (const call of calls) {
    if (!isCodeQuery(call)) real.push(call)
    realBefore.push(real.length)
  }
  const gasLeft = observed && Array.from({ length: real.length + 1 }, (): number[] => [])
  for (const [sends, gas] of observed?.gasLeft ?? []) gasLeft?.[realBefore[sends] as number]?.push(gas)
  return { ...frame, callee, gasLeft, subcalls: real }
}

/** Whether a contract takes this frame as a call: Ethereum's own, or a native one for `handle_filecoin_method`. */
const isContractCall = ({ callee, method, params, paramsCodec }: TracedSend): boolean =>
  callee?.kind === 'contract' &&
  (method === METHOD.evm.invokeContract
    ? unwrapPayload(params, paramsCodec) !== undefined
    : method >= METHOD.firstPublic)

export const reachesContract = (traced: TracedSend): boolean =>
  traced.callee?.kind === 'contract' || traced.subcalls.some(reachesContract)

const ConstructorParams = z.tuple([CborBytes, CborBytes])

export class Diverged extends InterpreterFallback {
  override name = 'Diverged'
  override message = 'ran differently in the gateway than on the chain'
}

const outcomeOf = ({ exitCode, returned, returnCodec }: TracedSend) =>
  exited(exitCode, unwrapPayload(returned, returnCodec) ?? returned)

/** The address of the actor that a frame reached. One that is new in this frame gets the kind that it had there. */
export async function loadCallee(
  state: JournaledState,
  { address, kind, spelling }: NonNullable<TracedSend['callee']>,
) {
  const account = await state.load(address)
  if (account.kind !== 'absent') return account.address
  if (unmaskId(account.address) !== undefined) state.noteNewActor(spelling)
  state.update(account.address, { kind, ...(kind === 'native' && NATIVE_CODE) })
  return account.address
}

/** The same frame as the gateway's FVM ran it, if it can. It is asked for only when a contract reads GAS. */
export type ExactFrame = () => Promise<TracedSend | undefined>

const bodyOf = (traced: TracedSend | undefined) => (traced && makesContract(traced) ? constructorOf(traced) : traced)

/** How many instructions a frame began. Undefined where no FVM has counted them. */
const stepsOf = async (body: TracedSend | undefined, exact: ExactFrame) => (body ? (await exact())?.observed?.steps : 0)

/** A cursor over `traced`, whose subcalls are those of `body`: the same frame, or the constructor under a create. */
function cursorOver(traced: TracedSend, body: TracedSend | undefined, exactBody: ExactFrame): TraceCursor {
  const calls = body?.subcalls ?? []
  let made = 0
  /** Questions for the gas left since the last call. That of the next call itself is the last, and needs no count. */
  let asked = 0

  function upcoming(): TracedSend {
    const next = calls[made]
    if (!next) throw new Diverged()
    return next
  }

  function check(outcome: Outcome): Outcome {
    const recorded = outcomeOf(traced)
    // A contract answers a native method with an exit code inside its output.
    if (isContractCall(traced) && traced.method !== METHOD.evm.invokeContract) {
      if (outcome.exitCode && !recorded.exitCode) throw new Diverged()
      return exited(recorded.exitCode, outcome.output)
    }
    const isDeployed = makesContract(traced) && !traced.exitCode
    if (!outcome.exitCode !== !recorded.exitCode || !(isDeployed || equals(outcome.output, recorded.output)))
      throw new Diverged()
    return outcome
  }

  // The address manager and the init actor pass a constructor's lack of gas on under other codes.
  const hasRunOutOfGas =
    traced.exitCode === EXIT.outOfGas || (makesContract(traced) && traced.subcalls.some(ranOutOfGas))

  const trace: TraceCursor = {
    hasRunOutOfGas,

    next() {
      const [next, index] = [upcoming(), made++]
      asked = 0
      return cursorOver(next, bodyOf(next), async () => bodyOf((await exactBody())?.subcalls[index]))
    },

    passGas() {
      asked++
    },

    async readGas() {
      const index = asked++
      const readings = (await exactBody())?.gasLeft
      if (!readings) return undefined
      const left = readings[made]?.[index]
      if (left === undefined) throw new Diverged()
      return BigInt(left)
    },

    hasCallsLeft: () => made < calls.length,

    async run(frame, interpret) {
      if (!hasRunOutOfGas) return check(await interpret())
      const { execution } = frame
      const steps = execution.hooks.entersOutOfGasCalls ? await stepsOf(body, exactBody) : undefined
      if (steps === undefined && reachesContract(traced)) execution.complete = false
      if (steps) {
        frame.stepsLeft = steps
        await interpret()
      }
      return exited(traced.exitCode)
    },

    async play(frame) {
      if (traced.exitCode && traced.subcalls.some(reachesContract)) frame.execution.complete = false
      if (traced.exitCode) return outcomeOf(traced)
      if (traced.value && transfer(frame, frame.caller, frame.address, traced.value).exitCode) throw new Diverged()
      while (made < calls.length) await follow({ ...frame, trace }, upcoming())
      return outcomeOf(traced)
    },

    async playActorCall(frame, { method, value }) {
      const next = upcoming()
      const { exitCode, returnCodec, returned, readOnly } = next
      if (next.method !== method || next.value !== value || (exitCode === EXIT.fatal && !readOnly)) throw new Diverged()
      await follow(frame, next)
      const error = SEND_ERRORS[exitCode]
      return error
        ? { exitCode: error, codec: CODEC.none, data: EMPTY }
        : { exitCode, codec: returnCodec, data: returned }
    },
  }
  return trace
}

/** Running out in one of the actors that carry a create, not in a call that the constructor makes. */
const ranOutOfGas = (traced: TracedSend): boolean =>
  traced.exitCode === EXIT.outOfGas || (traced.callee?.kind !== 'contract' && traced.subcalls.some(ranOutOfGas))

/** Makes `parent`'s next call, which no instruction asked for: contracts run here, other actors do as traced. */
async function follow(parent: Frame, traced: TracedSend): Promise<Outcome> {
  const { state } = parent.execution
  const { callee, method, value, params, paramsCodec, readOnly } = traced
  const constructing = makesContract(traced) ? constructorOf(traced) : undefined
  const created = constructing?.actor?.delegatedAddress && toEthereumAddress(constructing.actor.delegatedAddress)
  if (constructing && created) {
    const [, input = EMPTY] = tryCbor(ConstructorParams, constructing.params) ?? []
    return create(parent, { kind: 'CREATE', to: created, value, input })
  }
  if (callee && isContractCall(traced)) {
    const input =
      method === METHOD.evm.invokeContract
        ? unwrapPayload(params, paramsCodec)
        : fromHex(encodeNativeInput(method, paramsCodec, params))
    return call(parent, {
      kind: readOnly ? 'STATICCALL' : 'CALL',
      to: callee.address,
      value,
      input: input ?? EMPTY,
      gas: BLOCK_GAS_LIMIT,
    })
  }
  const trace = parent.trace?.next() as TraceCursor
  if (!callee) return outcomeOf(traced)
  const checkpoint = state.checkpoint()
  const address = await loadCallee(state, callee)
  const outcome = await trace.play(childOf(parent, { address, caller: parent.address, value, readOnly, trace }))
  if (outcome.exitCode) state.revertTo(checkpoint)
  return outcome
}

/** Runs a message's first frame under its sender. */
export function followMessage(sender: Frame, traced: TracedSend, exact: ExactFrame): Promise<Outcome> {
  const above = (frame: TracedSend | undefined) => frame && { ...frame, subcalls: [frame] }
  const trace = cursorOver(traced, above(traced), async () => above(await exact()))
  return follow({ ...sender, limit: Infinity, trace }, traced)
}
