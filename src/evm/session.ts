import { unmaskId } from '../codec/address.ts'
import type { Hex } from '../codec/bytes.ts'
import { EXIT } from '../codec/fvm.ts'
import { BLOCK_GAS_LIMIT } from '../codec/message.ts'
import { canSend } from './account.ts'
import { call } from './call.ts'
import { create, createAddress } from './create.ts'
import { charge, type ExecutionContext, type Frame, spend } from './frame.ts'
import type { Hooks } from './hooks.ts'
import { interpret } from './interpreter/index.ts'
import { withLookahead } from './lookahead.ts'
import { exited, InterpreterFallback, type Outcome } from './outcome.ts'
import { type Overrides, overrideBlock, overrideState, precompileMoves } from './overrides.ts'
import { callPrecompile } from './precompiles/index.ts'
import { EVM_GAS, FVM_GAS, headroomAt, words } from './prices.ts'
import type { Effects } from './state.ts'
import { emptyNodeCache } from './storage-gas.ts'

export interface Call {
  from: Hex
  /** Absent to run `input` as a constructor. */
  to?: Hex | undefined
  value: bigint
  input: Uint8Array
}

/** A message that has run, and what it did. */
export interface Executed extends Outcome, Effects, Pick<ExecutionContext, 'complete' | 'maxDepth' | 'readsFees'> {
  /** Filecoin gas. Unless the FVM has run the message too, this is an upper bound. */
  gasUsed: bigint
}

/** What the messages of one block share. */
export type BlockContext = Pick<ExecutionContext, 'state' | 'block' | 'budget' | 'runPrecompile'>

export interface RunOptions {
  hooks?: Hooks | undefined
  gasLimit?: bigint | undefined
  isSpeculative?: boolean
}

export type ExecutionOptions = BlockContext & RunOptions & Pick<ExecutionContext, 'gasPrice' | 'movedPrecompiles'>

function intrinsicGas({ to, input }: Call): number {
  let data = 0
  for (const byte of input) data += byte ? EVM_GAS.otherByte : EVM_GAS.zeroByte
  return EVM_GAS.transaction + data + (to ? 0 : EVM_GAS.create + words(input.length) * EVM_GAS.perInitcodeWord)
}

/** The sender as the frame above a message's first. An account has its nonce used, and becomes one if it was none. */
export async function begin(options: ExecutionOptions, message: Call): Promise<Frame> {
  const { state, block, budget, isSpeculative = false, gasLimit = BLOCK_GAS_LIMIT } = options
  const [{ address, kind, nonce }, networkVersion] = await Promise.all([
    state.account(message.from),
    block.networkVersion(),
  ])
  if (canSend(kind)) state.update(address, { kind: 'account', nonce: nonce + 1n })
  // Here and below fields are named one by one, since V8 spreads slowly: spreads took a tenth of a short call.
  const execution = {
    state,
    block,
    budget,
    isSpeculative,
    runPrecompile: options.runPrecompile,
    hooks: options.hooks ?? {},
    gasPrice: options.gasPrice,
    movedPrecompiles: options.movedPrecompiles,
    interpret,
    networkVersion,
    origin: address,
    gasLeft: budget.gas,
    priceFactor: isSpeculative ? 0 : headroomAt(networkVersion),
    filecoinGas: 0,
    complete: true,
    maxDepth: 0,
    readsFees: false,
  }
  charge(execution, intrinsicGas(message))
  return {
    execution,
    address,
    caller: address,
    value: 0n,
    readOnly: false,
    depth: 0,
    limit: Number(gasLimit),
    hasFixedGas: false,
    trace: undefined,
    nodes: emptyNodeCache(),
  }
}

export function finish({ execution }: Frame, outcome: Outcome): Executed {
  const { state, complete, maxDepth, readsFees, filecoinGas } = execution
  const { logs, touched } = state.commit()
  const gasUsed = BigInt(Math.ceil(filecoinGas))
  return Object.assign({ gasUsed, complete, maxDepth, readsFees, logs, touched }, outcome)
}

async function deploy(sender: Frame, { value, input }: Call): Promise<Outcome> {
  const { address, kind, nonce } = sender.execution.state.current(sender.address)
  if (kind !== 'account') return exited(EXIT.forbidden)
  if (unmaskId(address) !== undefined) throw new InterpreterFallback('deploys from an account that has no Ethereum key')
  return create(sender, { kind: 'CREATE', to: createAddress(address, nonce - 1n), value, input })
}

async function runMessage(options: ExecutionOptions, message: Call): Promise<Executed> {
  const { to, value, input } = message
  // Both in one round trip.
  const [sender] = await Promise.all([begin(options, message), to && options.state.load(to)])
  spend(sender, FVM_GAS.message + input.length * FVM_GAS.perMessageByte)
  // Only contracts reach the FEVM's precompiles, but one that an override has moved is there to be called.
  const send = to && options.movedPrecompiles.get(to) ? callPrecompile : call
  const outcome = await (to
    ? send(sender, { kind: 'CALL', to, value, input, gas: BLOCK_GAS_LIMIT })
    : deploy(sender, message))
  spend(sender, outcome.output.length * FVM_GAS.perMessageByte)
  return finish(sender, outcome)
}

/** Runs a call as a message that pays no fees. Throws InterpreterFallback. */
const execute = (options: ExecutionOptions, message: Call): Promise<Executed> =>
  withLookahead(
    options.state,
    options.budget,
    () => runMessage(options, message),
    (state, budget) => runMessage({ ...options, state, budget, hooks: {}, isSpeculative: true }, message),
  )

/** `premium` is the gas price above the base fee. */
type PricedCall = Call & { premium?: bigint }

/** Calls in one block, each on the state that the one before it left, within one budget. */
export interface Session extends BlockContext, Pick<ExecutionContext, 'movedPrecompiles'> {
  /** Gives the FVM's own answer, or throws InterpreterFallback. */
  run(call: PricedCall, options?: RunOptions): Promise<Executed>
}

export const NO_MOVES = new Map()

export async function openSession(base: BlockContext, overrides: Overrides): Promise<Session> {
  const { state, budget, runPrecompile } = base
  const block = overrideBlock(base.block, overrides.block)
  const movedPrecompiles = overrides.state ? precompileMoves(overrides.state) : NO_MOVES
  if (overrides.state) await overrideState(state, budget, overrides.state)

  function run(call: PricedCall, { hooks, gasLimit, isSpeculative = false }: RunOptions = {}) {
    const gasPrice = block.baseFee + (call.premium ?? 0n)
    return execute(
      { state, block, budget, runPrecompile, hooks, gasLimit, isSpeculative, gasPrice, movedPrecompiles },
      call,
    )
  }
  return { state, block, budget, runPrecompile, movedPrecompiles, run }
}
