import { createEVM, type EVM, EVMError, type EVMOpts } from '@ethereumjs/evm'
import { Address } from '@ethereumjs/util'
import { LRUCache } from 'lru-cache'
import { fromHex, type Hex } from '../codec/bytes.ts'
import { type Code, type Frame, type Instruction, type Run, settle } from './frame.ts'
import { Outgrown } from './hand-over.ts'
import { calls } from './instructions/calling.ts'
import { computing } from './instructions/computing.ts'
import { context } from './instructions/context.ts'
import { common, OPCODES, opcodeOf, standard } from './instructions/library.ts'
import { isPastMemory } from './instructions/operands.ts'
import { state } from './instructions/state.ts'
import { stepping } from './instructions/stepping.ts'
import { EXIT, exited, type Outcome } from './outcome.ts'

/** The instructions that the FEVM runs differently from Ethereum, or that must be metered. The rest are the library's. */
const FEVM: Record<string, Instruction> = { ...computing, ...context, ...state, ...calls }

/** Code runs without a pause from one JUMPDEST to the next, so its length bounds the longest wait. */
const MAX_CODE_BYTES = 128 << 10
/** About what the library's analysis of jumps takes, in memory and in work, for each byte of code. */
const ANALYSIS = { bytes: 30, work: 2 }
const FRAME_WORK = 400

const EXITS: Record<string, number> = {
  [EVMError.errorMessages.REVERT]: EXIT.reverted,
  [EVMError.errorMessages.STACK_UNDERFLOW]: EXIT.stackUnderflow,
  [EVMError.errorMessages.STACK_OVERFLOW]: EXIT.stackOverflow,
}

type Interpreter = Run['interpreter']
type Analysis = ReturnType<Interpreter['_getValidJumpDestinations']>

// The library carries nothing of ours from `runCode` to an instruction, but it keeps the address object.
const running = new WeakMap<Address, { frame: Frame; code: Code }>()
const runningAt = (address: Address) => running.get(address) as { frame: Frame; code: Code }

const analyses = new LRUCache<Hex, Analysis>({
  maxSize: 16 << 20,
  sizeCalculation: ({ jumps }) => jumps.length * ANALYSIS.bytes,
})

/** The library analyses the code again in every frame, which takes longer than most calls, and has no option for it. */
function cacheAnalyses(interpreter: Interpreter) {
  const prototype: Interpreter = Object.getPrototypeOf(interpreter)
  const analyse = prototype._getValidJumpDestinations
  prototype._getValidJumpDestinations = function (this: Interpreter, bytes) {
    const ours = running.get(this._env.address)
    // An analysis holds the instructions too, and a tracer's are others.
    const hash = ours?.frame.execution.hooks.step ? undefined : ours?.code.hash
    const known = hash && analyses.get(hash)
    if (known) return known
    ours?.frame.execution.budget.work(bytes.length * ANALYSIS.work)
    const analysis = analyse.call(this, bytes)
    if (hash) analyses.set(hash, analysis)
    return analysis
  }
}

function createMachine(instructions: [name: string, instruction: Instruction][]): Promise<EVM> {
  const customOpcodes: EVMOpts['customOpcodes'] = instructions.map(([name, instruction]) => ({
    opcode: opcodeOf(name),
    // The library stops at an instruction that is named INVALID before it gets here.
    opcodeName: name.toLowerCase(),
    baseFee: 0,
    logicFunction: (run: Run) => instruction(run, runningAt(run.env.address).frame),
  }))
  return createEVM({ common, customOpcodes })
}

async function createPlainMachine(): Promise<EVM> {
  const machine = await createMachine(Object.entries(FEVM))
  const { runState } = await machine.runCode({ code: Uint8Array.of(0) })
  if (runState) cacheAnalyses(runState.interpreter)
  return machine
}

// They hold no state of a run, so all requests share them.
let plain: Promise<EVM> | undefined
let traced: Promise<EVM> | undefined

function machineFor({ execution }: Frame): Promise<EVM> {
  plain ??= createPlainMachine()
  if (!execution.hooks.step) return plain
  traced ??= createMachine([...OPCODES.keys()].map((name) => [name, stepping(FEVM[name] ?? standard(name))]))
  return traced
}

function exitCodeOf({ error }: EVMError, run: Run, { exitCode, execution }: Frame): number {
  if (error === EVMError.errorMessages.OUT_OF_GAS && isPastMemory(run)) return EXIT.illegalMemoryAccess
  if (error === EVMError.errorMessages.OUT_OF_GAS) throw new Outgrown(`uses over ${execution.budget.gas} EVM gas`)
  return exitCode ?? EXITS[error] ?? EXIT.badJump
}

/** Runs code in a frame of @ethereumjs/evm, with the FEVM's instructions. */
export async function interpret(frame: Frame, code: Code, input: Uint8Array): Promise<Outcome> {
  const { budget, gasLeft } = frame.execution
  if (code.bytes.length > MAX_CODE_BYTES) throw new Outgrown(`runs over ${MAX_CODE_BYTES} bytes of code`)
  const analysisBytes = code.bytes.length * ANALYSIS.bytes
  budget.work(FRAME_WORK)
  budget.hold(analysisBytes)
  await budget.pause()

  const to = new Address(fromHex(frame.address))
  running.set(to, { frame, code })
  const { runState, exceptionError, returnValue } = await (await machineFor(frame)).runCode({
    to,
    caller: new Address(fromHex(frame.caller)),
    value: frame.value,
    code: code.bytes,
    data: input,
    gasLimit: gasLeft,
  })
  const run = runState as Run
  const exitCode = exceptionError ? exitCodeOf(exceptionError, run, frame) : EXIT.ok
  await settle(run, frame)
  budget.hold(-analysisBytes - frame.memoryHeld - run.returnBytes.length)
  return exited(exitCode, returnValue)
}
