import { EVMError, getActivePrecompiles, NobleBN254, type PrecompileInput } from '@ethereumjs/evm'
import { toBigInt } from '../../codec/bytes.ts'
import { BudgetExceeded } from '../fallback.ts'
import { charge, spend } from '../frame.ts'
import { common } from '../instructions/library.ts'
import { EXIT, exited } from '../outcome.ts'
import { FAILED, type Precompile, wordAt } from './precompile.ts'

/** A precompile cannot pause, so one that would take over about 20 ms is left to the node. */
const MAX_WORK = 250_000

/** The work that an input is here, and an upper bound of its Filecoin gas beyond what any precompile costs. */
type Cost = (input: Uint8Array) => { work: number; gasUpperBound: number }

const library = getActivePrecompiles(common)
// All that they ask of the machine is the curve.
const machine = { _bn254: new NobleBN254() } as unknown as PrecompileInput['_EVM']

const tooMuch = () => new BudgetExceeded('gives a precompile much to do')

function standard(address: number, costOf: Cost): Precompile {
  const run = library.get(address.toString(16).padStart(40, '0'))
  return async (frame, { input }) => {
    const { execution } = frame
    const { work, gasUpperBound } = costOf(input)
    if (work > MAX_WORK) throw tooMuch()
    spend(frame, gasUpperBound)
    execution.budget.work(work)
    await execution.budget.pause()
    const result = await run?.({ data: input, gasLimit: execution.gasLeft, common, _EVM: machine })
    if (!result || result.exceptionError?.error === EVMError.errorMessages.OUT_OF_GAS) throw tooMuch()
    if (result.exceptionError) return FAILED
    charge(execution, Number(result.executionGasUsed))
    return exited(EXIT.ok, result.returnValue.slice())
  }
}

const hashing: Cost = ({ length }) => ({ work: 50 + length / 2, gasUpperBound: 0 })

export const recover = standard(0x01, () => ({ work: 25_000, gasUpperBound: 2_500_000 }))
export const sha256 = standard(0x02, hashing)
export const ripemd160 = standard(0x03, hashing)
export const identity = standard(0x04, ({ length }) => ({ work: 20 + length / 100, gasUpperBound: 0 }))
export const curveAdd = standard(0x06, () => ({ work: 2000, gasUpperBound: 2_000_000 }))
export const curveMultiply = standard(0x07, () => ({ work: 50_000, gasUpperBound: 130_000_000 }))
export const p256 = standard(0x100, () => ({ work: 50_000, gasUpperBound: 160_000_000 }))

export const modularPower = standard(0x05, (input) => {
  const [base = 0, exponent = 0, modulus = 0] = [0, 1, 2].map((index) => Number(wordAt(input, index)))
  const [squarings, limbProducts] = [exponent * 8 + 64, (Math.max(base, modulus) / 8) ** 2]
  return { work: squarings * (10 + limbProducts / 20), gasUpperBound: squarings * (60_000 + limbProducts * 5000) }
})

export const blake2 = standard(0x09, (input) => {
  const rounds = Number(toBigInt(input.subarray(0, 4)))
  return { work: 100 + rounds * 30, gasUpperBound: rounds * 6000 }
})
