import { createEVM, type EVM, EVMError, type EVMOpts } from '@ethereumjs/evm'
import { LRUCache } from 'lru-cache'
import { EXIT } from '../codec/fvm.ts'
import { BudgetExceeded } from './fallback.ts'
import { type Code, type Frame, type Instruction, type Run, settle } from './frame.ts'
import { calls } from './instructions/calling.ts'
import { computing } from './instructions/computing.ts'
import { context } from './instructions/context.ts'
import { common, OPCODES, opcodeOf, standard, stepping } from './instructions/library.ts'
import { memory } from './instructions/memory.ts'
import { stateInstructions } from './instructions/state.ts'
import { exited, type Outcome } from './outcome.ts'

/** The instructions that the FEVM runs differently from Ethereum, or that must be metered. The rest are the library's. */
const FEVM: Record<string, Instruction> = { ...computing, ...memory, ...context, ...stateInstructions, ...calls }

/** About the memory that the library's analysis of jumps takes for each byte of code. */
const ANALYSIS_BYTES = 30

type Interpreter = Run['interpreter']
type Analysis = ReturnType<Interpreter['_getValidJumpDestinations']>
/** What the library's own instructions read of a frame, and the frame for ours. */
type LibraryEnvironment = Pick<Run['env'], 'code' | 'callData' | 'gasRefund'> & { frame: Frame }
type InterpreterClass = new (
  evm: EVM,
  state: unknown,
  chain: unknown,
  environment: LibraryEnvironment,
  gas: bigint,
) => Interpreter

export interface Machine {
  /** The most bytes that the code can run without a pause. Undefined unless its analysis is kept. */
  longestStretch(hash: string | undefined): number | undefined
  run(
    frame: Frame,
    code: Code,
    input: Uint8Array,
  ): Promise<{ run: Run; error: string | undefined; output: Uint8Array | undefined }>
}

function longestGap(marks: Uint8Array): number {
  let [gap, longest] = [0, 0]
  for (const mark of marks) {
    gap = mark ? 0 : gap + 1
    longest = Math.max(longest, gap)
  }
  return longest
}

/**
 * @ethereumjs/evm's interpreter with the FEVM's instructions. Its `runCode` analyses the code again in every frame,
 * which takes longer than most calls, so this starts the interpreter itself and keeps the analyses.
 */
async function createMachine(instructions: [name: string, instruction: Instruction][]): Promise<Machine> {
  const customOpcodes: EVMOpts['customOpcodes'] = instructions.map(([name, instruction]) => ({
    opcode: opcodeOf(name),
    // The library stops at an instruction that is named INVALID before it gets here.
    opcodeName: name.toLowerCase(),
    baseFee: 0,
    logicFunction: (run: Run) => instruction(run, (run.env as Run['env'] & LibraryEnvironment).frame),
  }))
  const evm = await createEVM({ common, customOpcodes })
  // The class is not exported, but a run shows an instance of it.
  const sample = (await evm.runCode({ code: new Uint8Array() })).runState?.interpreter as Interpreter
  const Interpreter = sample.constructor as InterpreterClass
  const analyses = new LRUCache<string, Analysis & { stretch: number }>({
    maxSize: 12 << 20,
    sizeCalculation: ({ jumps }) => jumps.length * ANALYSIS_BYTES,
  })

  function analyse(code: Uint8Array, hash: string | undefined): Analysis {
    const known = hash && analyses.get(hash)
    if (known) return known
    const analysis = sample._getValidJumpDestinations(code)
    if (hash) analyses.set(hash, { ...analysis, stretch: longestGap(analysis.jumps) })
    return analysis
  }

  return {
    longestStretch: (hash) => (hash ? analyses.get(hash)?.stretch : undefined),
    async run(frame, { bytes: code, hash }, callData) {
      const environment = { frame, code, callData, gasRefund: 0n }
      const interpreter = new Interpreter(evm, evm.stateManager, undefined, environment, frame.execution.gasLeft)
      interpreter._getValidJumpDestinations = () => analyse(code, hash)
      const { runState, exceptionError } = await interpreter.run(code)
      return { run: runState, error: exceptionError?.error, output: interpreter._result.returnValue }
    },
  }
}

// They hold no state of a run, so all requests share them.
let plain: Promise<Machine> | undefined
let traced: Promise<Machine> | undefined

function machineFor(showsSteps: boolean): Promise<Machine> {
  if (!showsSteps) {
    plain ??= createMachine(Object.entries(FEVM))
    return plain
  }
  traced ??= createMachine([...OPCODES.keys()].map((name) => [name, stepping(FEVM[name] ?? standard(name))]))
  return traced
}

/** Code runs without a pause from one JUMPDEST to the next, so its length bounds the longest wait. */
const MAX_CODE_BYTES = 128 << 10
const WORK = { frame: 400, codeByte: 2 }

const { OUT_OF_GAS, REVERT, STACK_OVERFLOW, STACK_UNDERFLOW } = EVMError.errorMessages

function exitCodeOf(error: string, { exitCode, execution }: Frame): number {
  if (error === OUT_OF_GAS) throw new BudgetExceeded(`uses over ${execution.budget.gas} EVM gas`)
  if (error === REVERT) return EXIT.reverted
  if (error === STACK_UNDERFLOW) return EXIT.stackUnderflow
  if (error === STACK_OVERFLOW) return EXIT.stackOverflow
  if (exitCode === undefined) throw new Error(`the EVM stopped with an unknown error: ${error}`)
  return exitCode
}

/** Runs code in a frame, within the budget. */
export async function interpret(frame: Frame, { bytes, hash }: Code, input: Uint8Array): Promise<Outcome> {
  const { budget, hooks } = frame.execution
  if (bytes.length > MAX_CODE_BYTES) throw new BudgetExceeded(`runs over ${MAX_CODE_BYTES} bytes of code`)
  const machine = await machineFor(hooks.step !== undefined)
  // Counted ahead, or the calls of a batch would all run their first stretch before any of them paused.
  budget.work(WORK.frame + (machine.longestStretch(hash) ?? bytes.length) * WORK.codeByte)
  await budget.pause()
  // Other analyses are shared, in a cache with its own bound.
  const analysisBytes = hash ? 0 : bytes.length * ANALYSIS_BYTES
  budget.hold(analysisBytes)

  const { run, error, output } = await machine.run(frame, { bytes, hash }, input)
  const exitCode = error ? exitCodeOf(error, frame) : EXIT.ok
  await settle(run, frame)
  budget.hold(-analysisBytes - frame.memoryHeld - run.returnBytes.length)
  return exited(exitCode, output)
}
