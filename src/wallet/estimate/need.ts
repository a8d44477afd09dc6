import type { ExecutionTrace } from '../../codec/execution-trace.ts'
import { max } from '../../codec/gas.ts'
import { BLOCK_GAS_LIMIT } from '../../codec/message.ts'
import type { Outcome } from '../../evm/outcome.ts'

/** A contract passes on at most 63/64 of its gas, so it must hold this much for a callee to get `gas`. */
export const toPassOn = (gas: bigint, levels = 1): bigint => (gas * 64n ** BigInt(levels)) / 63n ** BigInt(levels) + 1n

/** What a frame must hold beyond what it uses. At worst its neediest call comes last. */
function reserveOf(frame: ExecutionTrace): { used: bigint; reserve: bigint } {
  const subcalls = frame.subcalls.map(reserveOf)
  return {
    used: subcalls.reduce((sum, { used }) => sum + used, BigInt(frame.charges.gas)),
    reserve: subcalls.reduce((most, { used, reserve }) => max(most, toPassOn(used + reserve) - used), 0n),
  }
}

/** A limit that is enough for a traced message, unless its code looks at how much gas it has. */
export const needOf = (gasUsed: bigint, trace: ExecutionTrace | undefined): bigint =>
  gasUsed + (trace ? reserveOf(trace).reserve : 0n)

/** From a transfer's gas to a block's, this many halvings of the ratio end within 4%. */
const MAX_TRIALS = 8

/** The least limit from `guess` up that is found to work, for a call that works with a block's worth of gas. */
export async function search(guess: bigint, run: (gasLimit: bigint) => Promise<Outcome>): Promise<bigint> {
  const works = async (limit: number) => !(await run(BigInt(limit))).exitCode
  if (guess >= BLOCK_GAS_LIMIT || (await works(Number(guess)))) return guess
  let [tooLittle, enough] = [Number(guess), Number(BLOCK_GAS_LIMIT)]
  for (let trial = 0; trial < MAX_TRIALS; trial++) {
    const middle = Math.round(Math.sqrt(tooLittle * enough))
    if (await works(middle)) enough = middle
    else tooLittle = middle
  }
  return BigInt(enough)
}
