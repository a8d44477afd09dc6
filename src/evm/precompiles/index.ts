import type { Hex } from '../../codec/bytes.ts'
import { EXIT } from '../../codec/fvm.ts'
import { LAST_KNOWN_VERSION, SINCE } from '../../codec/network-versions.ts'
import { span } from '../../support/index.ts'
import { atomically, type SubcallRequest, transfer } from '../call.ts'
import { type ExecutionContext, type Frame, spend } from '../frame.ts'
import { exited, InterpreterFallback, type Outcome } from '../outcome.ts'
import { FVM_GAS } from '../prices.ts'
import * as ethereum from './ethereum.ts'
import * as filecoin from './filecoin.ts'
import { callActor } from './filecoin.ts'
import type { Precompile } from './precompile.ts'

const addressOf = (prefix: string, index: number): Hex => `0x${prefix}${index.toString(16).padStart(38, '0')}`

const at = (prefix: string, index: number, run: Precompile, since = 0) =>
  [addressOf(prefix, index), { run, since }] as const

/** The interpreter lacks these. They read no state, so a run that follows a trace can have the FVM call them again. */
const bls12381 =
  (index: number): Precompile =>
  ({ trace, execution }, { input }) => {
    if (!trace) throw new InterpreterFallback('calls the precompile for BLS12-381')
    execution.budget.read()
    return execution.runPrecompile(index, input)
  }

const PRECOMPILES = new Map<Hex, { run: Precompile; since: number }>([
  at('00', 0x01, ethereum.recover),
  at('00', 0x02, ethereum.sha256),
  at('00', 0x03, ethereum.ripemd160),
  at('00', 0x04, ethereum.identity),
  at('00', 0x05, ethereum.modularPower),
  at('00', 0x06, ethereum.curveAdd),
  at('00', 0x07, ethereum.curveMultiply),
  at('00', 0x08, ethereum.pairing),
  at('00', 0x09, ethereum.blake2),
  ...span(0x0b, 0x11).map((index) => at('00', index, bls12381(index), SINCE.bls12381)),
  at('00', 0x100, ethereum.p256, SINCE.p256Verify),
  at('fe', 0x01, filecoin.resolveAddress),
  at('fe', 0x02, filecoin.lookUpAddress),
  at('fe', 0x03, callActor('address')),
  at('fe', 0x05, callActor('id')),
  at('fe', 0x06, filecoin.beaconRandomness, SINCE.beaconRandomness),
])

/** The two ranges in which a contract's call reaches no actor, whether or not there is a precompile. */
const RESERVED = /^0x(?:00|fe)0{36}(?!00)/

/** The address whose precompile is at this one, after overrides. */
const originOf = ({ movedPrecompiles }: ExecutionContext, address: Hex) =>
  movedPrecompiles.has(address) ? movedPrecompiles.get(address) : address

const ACTOR_CALLERS = [0x03, 0x05].map((index) => addressOf('fe', index))

/** Whether it is a precompile that sends a native message. */
export const isActorCaller = (address: Hex | undefined): boolean => ACTOR_CALLERS.includes(address as Hex)

export const isPrecompileAddress = (address: Hex): boolean => PRECOMPILES.has(address)

export function precompileAt(execution: ExecutionContext, address: Hex): Precompile | undefined {
  const origin = originOf(execution, address)
  const known = origin && PRECOMPILES.get(origin)
  if (known) return known.since <= execution.networkVersion ? known.run : undefined
  if (origin && RESERVED.test(origin) && execution.networkVersion > LAST_KNOWN_VERSION) {
    throw new InterpreterFallback('meets a precompile that a network upgrade may have added')
  }
  return undefined
}

export const isReserved = (execution: ExecutionContext, address: Hex): boolean =>
  RESERVED.test(originOf(execution, address) ?? '') || precompileAt(execution, address) !== undefined

/** It ignores the gas that it is offered. Any value follows once it has succeeded. */
export function callPrecompile(frame: Frame, request: SubcallRequest): Promise<Outcome> {
  const { execution } = frame
  const { kind, to, value, input } = request
  spend(frame, FVM_GAS.precompile + input.length * FVM_GAS.perPrecompileByte)
  return atomically(frame, { kind, to, value, input, isPrecompile: true }, async () => {
    const outcome = (await precompileAt(execution, to)?.(frame, request)) ?? exited(EXIT.ok)
    if (outcome.exitCode || !value) return outcome
    frame.trace?.next()
    spend(frame, FVM_GAS.lookUp)
    const paid = transfer(frame, frame.address, (await execution.state.account(to)).address, value)
    return paid.exitCode ? paid : outcome
  })
}
