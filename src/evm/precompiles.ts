import { EVMError, getActivePrecompiles, NobleBN254, type PrecompileInput } from '@ethereumjs/evm'
import { setLengthRight } from '@ethereumjs/util'
import { type Hex, toBigInt } from '../codec/bytes.ts'
import type { CallRequest } from './call.ts'
import { atomically, transfer } from './child.ts'
import { charge, type Execution, type Frame, spend } from './frame.ts'
import { HandOver, Outgrown } from './hand-over.ts'
import { common } from './instructions/library.ts'
import { EXIT, exited, type Outcome } from './outcome.ts'
import { CEILING } from './prices.ts'
import { LAST_KNOWN_VERSION, SINCE } from './versions.ts'

interface Precompile {
  since?: number
  run(frame: Frame, request: CallRequest, address: Hex): Promise<Outcome>
}

interface Rates {
  /** What it is here, for each unit of its EVM gas. */
  work: number
  /** Of its Filecoin gas. */
  ceiling: number | ((input: Uint8Array) => number)
}

/** A precompile cannot pause, so one that would take over about 20 ms is left to the node. */
const MAX_WORK = 250_000

const library = getActivePrecompiles(common)
const host = { _bn254: new NobleBN254() } as unknown as PrecompileInput['_EVM']

const ethereum = ({ work, ceiling }: Rates): Precompile => ({
  async run(frame, { input }, address) {
    const gasLimit = BigInt(Math.floor(MAX_WORK / work))
    const result = await library.get(address.slice(2))?.({ data: input, gasLimit, common, _EVM: host })
    const failure = result?.exceptionError?.error
    if (!result || failure === EVMError.errorMessages.OUT_OF_GAS) throw new Outgrown('gives a precompile much to do')
    const gas = failure ? MAX_FAILURE_GAS : Number(result.executionGasUsed)
    charge(frame.execution, gas)
    spend(frame, typeof ceiling === 'number' ? ceiling : ceiling(input))
    frame.execution.budget.work(gas * work)
    await frame.execution.budget.pause()
    return failure ? exited(EXIT.illegalArgument) : exited(EXIT.ok, result.returnValue.slice())
  },
})

/** The FEVM burns no gas for a precompile's failure, and each one fails before its real work. */
const MAX_FAILURE_GAS = 500

function modularPowerCeiling(input: Uint8Array): number {
  const [base = 0, exponent = 0, modulus = 0] = [0, 32, 64].map((at) =>
    Number(toBigInt(setLengthRight(input.subarray(at, at + 32), 32))),
  )
  const limbs = Math.max(base, modulus) / 8
  return (exponent * 8 + 64) * (5000 * limbs ** 2 + 60_000)
}

const blakeCeiling = (input: Uint8Array) => Number(toBigInt(input.subarray(0, 4))) * 15_000

const onNode = (what: string, since = 0): Precompile => ({
  since,
  run: () => Promise.reject(new HandOver(`calls the precompile for ${what}`)),
})

const actorCall: Precompile = {
  async run(frame, { kind, input }) {
    if (kind !== 'DELEGATECALL') return exited(EXIT.forbidden)
    if (!frame.witness) throw new HandOver("calls an actor through Filecoin's precompile")
    return frame.witness.playActorCall(frame, input)
  },
}

const at = (prefix: string, index: number): Hex => `0x${prefix}${index.toString(16).padStart(38, '0')}`

const PRECOMPILES = new Map<Hex, Precompile>([
  [at('00', 0x01), ethereum({ work: 10, ceiling: 2_000_000 })],
  [at('00', 0x02), ethereum({ work: 1, ceiling: 0 })],
  [at('00', 0x03), ethereum({ work: 0.2, ceiling: 0 })],
  [at('00', 0x04), ethereum({ work: 1, ceiling: 0 })],
  [at('00', 0x05), ethereum({ work: 0.3, ceiling: modularPowerCeiling })],
  [at('00', 0x06), ethereum({ work: 10, ceiling: 2_000_000 })],
  [at('00', 0x07), ethereum({ work: 10, ceiling: 80_000_000 })],
  [at('00', 0x08), onNode('pairings')],
  [at('00', 0x09), ethereum({ work: 30, ceiling: blakeCeiling })],
  ...[0x0b, 0x0c, 0x0d, 0x0e, 0x0f, 0x10, 0x11].map(
    (index) => [at('00', index), onNode('BLS12-381', SINCE.bls)] as const,
  ),
  [at('00', 0x100), { ...ethereum({ work: 10, ceiling: 140_000_000 }), since: SINCE.p256 }],
  [at('fe', 0x01), onNode('resolving a Filecoin address')],
  [at('fe', 0x02), onNode("looking up an actor's address")],
  [at('fe', 0x03), actorCall],
  [at('fe', 0x05), actorCall],
  [at('fe', 0x06), onNode('beacon randomness', SINCE.beaconRandomness)],
])

const RESERVED = /^0x(?:00|fe)0{36}(?!00)/

const originOf = ({ movedPrecompiles }: Execution, address: Hex) =>
  movedPrecompiles.has(address) ? movedPrecompiles.get(address) : address

export const isPrecompileAddress = (address: Hex): boolean => PRECOMPILES.has(address)

async function precompileAt(execution: Execution, address: Hex | undefined): Promise<Precompile | undefined> {
  const precompile = address && PRECOMPILES.get(address)
  if (precompile && !precompile.since) return precompile
  if (!precompile && !RESERVED.test(address ?? '')) return undefined
  const version = await execution.block.networkVersion()
  if (!precompile && version > LAST_KNOWN_VERSION)
    throw new HandOver('meets a precompile that a network upgrade may have added')
  return precompile && version >= (precompile.since ?? 0) ? precompile : undefined
}

export const isPrecompile = async (execution: Execution, address: Hex): Promise<boolean> =>
  Boolean(await precompileAt(execution, originOf(execution, address)))

/** Whether a contract's call to this address stays inside the EVM actor, with or without a precompile there. */
export async function isReserved(execution: Execution, address: Hex): Promise<boolean> {
  const origin = originOf(execution, address)
  return (
    origin !== undefined &&
    (RESERVED.test(origin) || (PRECOMPILES.has(origin) && (await isPrecompile(execution, address))))
  )
}

/** It runs on the caller's gas, whatever it was offered. Any value follows once it has succeeded. */
export function callPrecompile(frame: Frame, request: CallRequest): Promise<Outcome> {
  const { execution } = frame
  const { kind, to, value, input } = request
  const origin = originOf(execution, to) ?? to
  spend(frame, CEILING.precompile + input.length * CEILING.perPrecompileByte)
  return atomically(frame, { kind, to, value, input, isPrecompile: true }, async () => {
    const outcome = (await (await precompileAt(execution, origin))?.run(frame, request, origin)) ?? exited(EXIT.ok)
    if (outcome.exitCode || !value) return outcome
    frame.witness?.next()
    spend(frame, CEILING.lookUp)
    const paid = transfer(frame, frame.address, (await execution.world.account(to)).address, value)
    return paid.exitCode ? paid : outcome
  })
}
