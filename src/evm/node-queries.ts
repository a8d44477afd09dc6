// Where a whole call cannot go to the node, the parts of it that only the node can answer go there one by one.

import { concatBytes } from '@noble/hashes/utils.js'
import type { EvmChain } from '../chain/index.ts'
import { getterName } from '../codec/actor-methods.ts'
import { maskId, toFilecoinAddress, ZERO_ADDRESS } from '../codec/address.ts'
import { fromHex, toBigInt, toHex } from '../codec/bytes.ts'
import type { ExecutionTrace } from '../codec/execution-trace.ts'
import { ACTOR_ID, EXIT, METHOD } from '../codec/fvm.ts'
import { keccakHex } from '../codec/hash.ts'
import type { NativeResult } from '../codec/native-call.ts'
import type { Round } from '../codec/tipset.ts'
import { callMessage, type EthereumCall } from '../filecoin/index.ts'
import { readBeacon } from './environment.ts'
import { BudgetExceeded, FallbackToNode, Obstacle } from './fallback.ts'
import { type Frame, type NodeQueries, spend } from './frame.ts'
import { exited, type Outcome } from './outcome.ts'

type RunOnNode = (routed: { call: EthereumCall; round: Round; fallback: FallbackToNode }) => Promise<Outcome>

const refuse = () => Promise.reject(new FallbackToNode('asks the node a question'))

/** For a run on guesses, whose questions may be nonsense. */
export const NO_QUERIES: NodeQueries = { beaconAt: refuse, callActor: refuse, construct: refuse }

/** Gives the questions about the state after a round. */
export function createNodeQueries({ node, cache, network }: EvmChain, onNode: RunOnNode) {
  const beacons = cache.namespace<Uint8Array>('beacon')
  const answers = cache.namespace<ExecutionTrace | undefined>('getter')

  return (round: Round): NodeQueries => {
    const { child } = round
    return {
      async beaconAt(epoch) {
        if (epoch > child.height) throw new FallbackToNode('asks for the beacon randomness of a simulated epoch')
        return beacons.get(`${child.hash}:${epoch}`, () => readBeacon(node, epoch, child))
      },
      callActor: (to, method, params) =>
        answers.get(`${child.hash}:${to}:${method}:${keccakHex(params)}`, async () => {
          const { prefix } = await network()
          const parties = {
            from: toFilecoinAddress(maskId(ACTOR_ID.system), prefix),
            to: toFilecoinAddress(to, prefix),
          }
          const unpaid = { nonce: 0n, value: 0n, gasLimit: 0n, gasFeeCap: 0n, gasPremium: 0n }
          return (await callMessage(node, { ...parties, ...unpaid, method, params }, child.key)).frame
        }),
      construct(input) {
        const fallback = new BudgetExceeded('calls the precompile for BLS12-381')
        return onNode({ call: { from: ZERO_ADDRESS, value: 0n, input }, round, fallback }).catch((error: unknown) => {
          throw error instanceof Obstacle ? fallback : error
        })
      },
    }
  }
}

/** These fail for an address without an actor. */
const TAKE_ADDRESSES = ['GetBalance', 'Balance', 'Allowance']

/** What the built-in actor of a frame answers. No built-in actor does anything for Ethereum's method. */
export async function askActor(frame: Frame, method: bigint, params: Uint8Array): Promise<NativeResult> {
  const { state, budget, queries, estimatesGas } = frame.execution
  if (!estimatesGas) throw new FallbackToNode('calls a built-in actor')
  const { kind, balance } = state.current(frame.address)
  const name = getterName(method)
  if (kind === 'native' && !name && method !== METHOD.evm.invokeContract)
    throw new FallbackToNode('calls a method that may change a built-in actor')
  budget.read()
  const answer = await queries.callActor(frame.address, method, params)
  const isOutdated =
    !answer?.reached ||
    (name === 'GetAvailableBalance' && answer.actor?.balance !== balance) ||
    (TAKE_ADDRESSES.includes(name ?? '') && answer.exitCode && state.hasNewActors())
  if (isOutdated) throw new FallbackToNode('asks a built-in actor about something that the simulation has changed')
  spend(frame, Number(answer.charges.gas))
  return { exitCode: answer.exitCode, codec: answer.returnCodec, data: answer.returned }
}

/** A constructor that reverts with a precompile's status, the gas that it took and its output. */
function callingPrecompile(index: number, input: Uint8Array): Uint8Array {
  const push4 = `63${input.length.toString(16).padStart(8, '0')}`
  // CODECOPY the input, which follows these 46 bytes.
  const copy = `${push4}602e600039`
  // GAS, STATICCALL and MSTORE; then the same for the gas that has gone.
  const call = `5a600080${push4}8160${toHex(Uint8Array.of(index)).slice(2)}5afa6000525a9003602052`
  // RETURNDATACOPY and REVERT.
  const revert = '3d600060403e3d6040016000fd'
  return concatBytes(fromHex(`0x${copy}${call}${revert}`), input)
}

/** Runs a precompile that the gateway lacks. It reads no state, so the node's answer holds anywhere. */
export async function askPrecompile(frame: Frame, index: number, input: Uint8Array): Promise<Outcome> {
  const { budget, queries, estimatesGas } = frame.execution
  if (!estimatesGas && !frame.trace) throw new FallbackToNode('calls the precompile for BLS12-381')
  budget.read()
  const { exitCode, output } = await queries.construct(callingPrecompile(index, input))
  const hasEnded = exitCode === EXIT.reverted && output.length >= 64
  if (!hasEnded) throw new FallbackToNode('asks more of the precompile for BLS12-381 than one message allows')
  spend(frame, Number(toBigInt(output.subarray(32, 64))))
  return output[31] ? exited(EXIT.ok, output.subarray(64)) : exited(EXIT.illegalArgument)
}
