import { equals } from 'multiformats/bytes'
import { z } from 'zod'
import { toEthereumAddress } from '../../codec/address.ts'
import { EMPTY, fromHex, toBigInt } from '../../codec/bytes.ts'
import { CborBytes, tryCbor, unwrapPayload } from '../../codec/cbor.ts'
import { BLOCK_GAS_LIMIT, METHOD } from '../../codec/message.ts'
import { encodeNativeInput, encodeNativeOutput } from '../../codec/native-call.ts'
import { NATIVE_CODE } from '../account.ts'
import { call } from '../call.ts'
import { childOf, transfer } from '../child.ts'
import { create } from '../create.ts'
import type { Frame } from '../frame.ts'
import { HandOver } from '../hand-over.ts'
import { EXIT, exited, type Outcome } from '../outcome.ts'
import type { Witness } from '../witness.ts'
import type { World } from '../world.ts'
import { constructorOf, isContractCall, isCreate, reachesContract, type Traced } from './traced.ts'

const ConstructorParams = z.tuple([CborBytes, CborBytes])

export const strayed = () => new HandOver('ran differently in the gateway than on the chain')

const outcomeOf = ({ exitCode, returned, returnCodec }: Traced) =>
  exited(exitCode, unwrapPayload(returned, returnCodec) ?? returned)

/** The address of the actor that a frame reached. One that is new in this frame gets the kind that it had there. */
export async function meet(world: World, { name, kind }: NonNullable<Traced['callee']>) {
  const account = await world.load(name)
  if (account.kind === 'absent') world.update(account.address, { kind, ...(kind === 'native' && NATIVE_CODE) })
  return account.address
}

/** A witness to `traced`, whose subcalls are those of `body`: the same frame, or the constructor under a create. */
function witnessTo(traced: Traced, body: Traced | undefined): Witness {
  const calls = body?.calls ?? []
  let made = 0

  function upcoming(): Traced {
    const next = calls[made]
    if (!next) throw strayed()
    return next
  }

  const witness: Witness = {
    next() {
      const next = upcoming()
      made++
      return witnessTo(next, isCreate(next) ? constructorOf(next) : next)
    },

    starved({ execution }) {
      // The address manager and the init actor pass a constructor's lack of gas on under other codes.
      const isStarved = traced.exitCode === EXIT.outOfGas || (isCreate(traced) && traced.calls.some(hasStarved))
      if (!isStarved) return undefined
      if (reachesContract(traced)) execution.complete = false
      return exited(traced.exitCode)
    },

    confirm(outcome) {
      const recorded = outcomeOf(traced)
      // A contract answers a native method with an exit code inside its output.
      if (isContractCall(traced) && traced.method !== METHOD.invokeContract) {
        if (outcome.exitCode && !recorded.exitCode) throw strayed()
        return exited(recorded.exitCode, outcome.output)
      }
      const isDeployed = isCreate(traced) && !traced.exitCode
      if (!outcome.exitCode !== !recorded.exitCode || !(isDeployed || equals(outcome.output, recorded.output)))
        throw strayed()
      return outcome
    },

    async play(frame) {
      if (traced.exitCode && traced.calls.some(reachesContract)) frame.execution.complete = false
      if (traced.exitCode) return outcomeOf(traced)
      if (traced.value && transfer(frame, frame.caller, frame.address, traced.value).exitCode) throw strayed()
      while (made < calls.length) await follow({ ...frame, witness }, upcoming())
      return outcomeOf(traced)
    },

    async playActorCall(frame, input) {
      const next = upcoming()
      // The precompile makes no call for bad input, and the trace does not keep the number of a failed system call.
      const isOurs = next.method === toBigInt(input.subarray(0, 32)) && next.value === toBigInt(input.subarray(32, 64))
      if (!isOurs || !next.callee || next.exitCode === EXIT.insufficientFunds)
        throw new HandOver('has a call to an actor refused')
      await follow(frame, next)
      return exited(EXIT.ok, fromHex(encodeNativeOutput(next.exitCode, next.returnCodec, next.returned)))
    },
  }
  return witness
}

/** Running out in one of the actors that carry a create, not in a call that the constructor makes. */
const hasStarved = (traced: Traced): boolean =>
  traced.exitCode === EXIT.outOfGas || (traced.callee?.kind !== 'contract' && traced.calls.some(hasStarved))

/** Makes `parent`'s next call, which no instruction asked for: contracts run here, other actors do as traced. */
async function follow(parent: Frame, traced: Traced): Promise<Outcome> {
  const { world } = parent.execution
  const { callee, method, value, params, paramsCodec, readOnly } = traced
  const constructing = isCreate(traced) ? constructorOf(traced) : undefined
  const created = constructing?.actor?.delegatedAddress && toEthereumAddress(constructing.actor.delegatedAddress)
  if (constructing && created) {
    const [, input = EMPTY] = tryCbor(ConstructorParams, constructing.params) ?? []
    return create(parent, { kind: 'CREATE', to: created, value, input })
  }
  if (callee && isContractCall(traced)) {
    const input =
      method === METHOD.invokeContract
        ? unwrapPayload(params, paramsCodec)
        : fromHex(encodeNativeInput(method, paramsCodec, params))
    return call(parent, {
      kind: readOnly ? 'STATICCALL' : 'CALL',
      to: callee.name,
      value,
      input: input ?? EMPTY,
      gas: BLOCK_GAS_LIMIT,
    })
  }
  const witness = parent.witness?.next() as Witness
  if (!callee) return outcomeOf(traced)
  const checkpoint = world.checkpoint()
  const address = await meet(world, callee)
  const outcome = await witness.play(childOf(parent, { address, caller: parent.address, value, readOnly, witness }))
  if (outcome.exitCode) world.revertTo(checkpoint)
  return outcome
}

/** Runs a message's first frame under its sender. */
export const followMessage = (sender: Frame, traced: Traced): Promise<Outcome> =>
  follow(
    { ...sender, limit: Number.POSITIVE_INFINITY, witness: witnessTo(traced, { ...traced, calls: [traced] }) },
    traced,
  )
