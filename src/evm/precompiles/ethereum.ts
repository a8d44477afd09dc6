import { EVMError, getActivePrecompiles, NobleBN254, type PrecompileInput } from '@ethereumjs/evm'
import { toBigInt } from '../../codec/bytes.ts'
import { charge, spend } from '../frame.ts'
import { Outgrown } from '../hand-over.ts'
import { common } from '../instructions/library.ts'
import { EXIT, exited } from '../outcome.ts'
import { FAILED, type Precompile, wordAt } from './precompile.ts'

/** A precompile cannot pause, so one that would take over about 20 ms is left to the node. */
const MAX_WORK = 250_000
/** Each checks its input before its real work. */
const FAILURE_GAS = 500

const library = getActivePrecompiles(common)
// All that they ask of the machine is the curve.
const machine = { _bn254: new NobleBN254() } as unknown as PrecompileInput['_EVM']

/** The library's precompile, given the work in each unit of its EVM gas and a ceiling of its Filecoin gas. */
function standard(address: number, work: number, ceiling: (input: Uint8Array) => number = () => 0): Precompile {
  const run = library.get(address.toString(16).padStart(40, '0'))
  const gasLimit = BigInt(Math.floor(MAX_WORK / work))
  return async (frame, { input }) => {
    const result = await run?.({ data: input, gasLimit, common, _EVM: machine })
    const failure = result?.exceptionError?.error
    if (!result || failure === EVMError.errorMessages.OUT_OF_GAS) throw new Outgrown('gives a precompile much to do')
    const gas = failure ? FAILURE_GAS : Number(result.executionGasUsed)
    charge(frame.execution, gas)
    spend(frame, ceiling(input))
    frame.execution.budget.work(gas * work)
    await frame.execution.budget.pause()
    return failure ? FAILED : exited(EXIT.ok, result.returnValue.slice())
  }
}

function modularPowerCeiling(input: Uint8Array): number {
  const [base = 0, exponent = 0, modulus = 0] = [0, 1, 2].map((index) => Number(wordAt(input, index)))
  const limbs = Math.max(base, modulus) / 8
  return (exponent * 8 + 64) * (5000 * limbs ** 2 + 60_000)
}

export const recover = standard(0x01, 10, () => 2_500_000)
export const sha256 = standard(0x02, 1)
export const ripemd160 = standard(0x03, 0.2)
export const identity = standard(0x04, 1)
export const modularPower = standard(0x05, 0.3, modularPowerCeiling)
export const curveAdd = standard(0x06, 10, () => 2_000_000)
export const curveMultiply = standard(0x07, 10, () => 130_000_000)
export const blake2 = standard(0x09, 30, (input) => Number(toBigInt(input.subarray(0, 4))) * 15_000)
export const p256 = standard(0x100, 10, () => 160_000_000)
