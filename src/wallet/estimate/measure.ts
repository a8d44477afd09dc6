import type { Chain } from '../../chain/index.ts'
import { BLOCK_GAS_LIMIT } from '../../codec/message.ts'
import type { Round } from '../../codec/tipset.ts'
import type { Call } from '../../evm/execute.ts'
import type { Evm } from '../../evm/index.ts'
import { EXIT, exited, type Outcome } from '../../evm/outcome.ts'
import { SIGNATURE_GAS } from '../../evm/upstream-calls.ts'
import { absentOn } from '../../filecoin/errors.ts'
import { needOf, search } from './need.ts'

/** The gas that a signed message uses, and a limit at which it gets that far. */
interface Measured {
  used: bigint
  need: bigint
}

/** What is known of a call before it is measured. */
interface Known {
  isFromAccount: boolean
  ends: boolean
  ignoresGas: boolean
}

/** What putting a message on chain costs, which StateCall leaves out. */
const inclusionGas = ({ input }: Call) => 670_000n + 1300n * BigInt(input.length) + SIGNATURE_GAS

/** Traces a call on the node, at the state after a round. Undefined where the node has no route for it. */
export function createMeasurer(chain: Chain, evm: Evm) {
  async function bounded(call: Call, round: Round, { ignoresGas }: Known): Promise<Measured | Outcome> {
    const run = await evm.compute(call, round, BLOCK_GAS_LIMIT - SIGNATURE_GAS)
    if (run.exitCode) return run
    const traced = needOf(run.gasUsed, run.trace.frame)
    const need = ignoresGas ? traced : await search(traced, (gasLimit) => evm.compute(call, round, gasLimit))
    return { used: run.gasUsed + SIGNATURE_GAS, need: need + SIGNATURE_GAS }
  }

  async function unbounded(call: Call, round: Round): Promise<Measured | Outcome | undefined> {
    const run = await evm.stateCall(call, round)
    if (!run || run.exitCode) return run
    const used = run.gasUsed + inclusionGas(call)
    return used > BLOCK_GAS_LIMIT ? exited(EXIT.outOfGas) : { used, need: needOf(used, run.trace.frame) }
  }

  return async (call: Call, round: Round, known: Known): Promise<Measured | Outcome | undefined> => {
    if (known.isFromAccount) {
      const measured = await bounded(call, round, known).catch(absentOn('unsupported'))
      if (measured) return measured
    } else if (!chain.settings.stateCall && (await evm.canCompute())) {
      return undefined
    }
    return known.ends || chain.settings.stateCall ? unbounded(call, round) : undefined
  }
}
