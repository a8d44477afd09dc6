import { EMPTY } from '../../codec/bytes.ts'
import { EXIT } from '../../codec/fvm.ts'
import { SINCE } from '../../codec/network-versions.ts'
import { call, delegate, type SubcallKind } from '../call.ts'
import { create, createAddress, createAddress2, selfDestruct } from '../create.ts'
import { FallbackToNode } from '../fallback.ts'
import { charge, type Frame, halt, type Instruction, type Run, settle } from '../frame.ts'
import { exited, type Outcome } from '../outcome.ts'
import { callPrecompile, isReserved } from '../precompiles/index.ts'
import { EVM_GAS, words } from '../prices.ts'
import { access, popAddress, requireWritable, standard } from './library.ts'
import { region } from './memory.ts'

/** Solidity's `transfer` gives 2,300 gas, which the FEVM turns into this much of Filecoin's. */
const TRANSFER_GAS = 10_000_000n
const isTransfer = (gas: bigint, value: bigint) => gas === (value ? 0n : 2300n)

/** Runs a child frame on this frame's EVM gas. */
async function runChild(run: Run, frame: Frame, start: () => Promise<Outcome>): Promise<Outcome> {
  await settle(run, frame)
  const outcome = await start()
  run.gasLeft = frame.execution.gasLeft
  return outcome
}

const calling =
  (kind: SubcallKind): Instruction =>
  async (run, frame) => {
    const { execution } = frame
    const offered = run.stack.pop()
    const to = popAddress(run)
    const value = kind === 'CALL' ? run.stack.pop() : 0n
    const [inOffset = 0n, inSize = 0n, outOffset = 0n, outSize = 0n] = run.stack.popN(4)
    if (value) requireWritable(frame)
    const input = await region(run, frame, inOffset, inSize)
    const gas = kind !== 'DELEGATECALL' && isTransfer(offered, value) ? TRANSFER_GAS : offered
    const target = (await isReserved(execution, to)) ? undefined : await access(run, frame, to)
    if (!target) charge(execution, EVM_GAS.warm, run)
    if (value) charge(execution, EVM_GAS.transfer + (target?.kind === 'absent' ? EVM_GAS.newAccount : 0), run)

    const request = { kind, to, value, input, gas }
    const start = target ? (kind === 'DELEGATECALL' ? delegate : call) : callPrecompile
    const { exitCode, output } = await runChild(run, frame, () => start(frame, request))
    keepReturnData(run, frame, output)
    const memory = await region(run, frame, outOffset, outSize)
    memory.set(output.subarray(0, memory.length))
    run.stack.push(exitCode ? 0n : 1n)
  }

function keepReturnData(run: Run, frame: Frame, data: Uint8Array) {
  frame.execution.budget.hold(data.length - run.returnBytes.length)
  run.returnBytes = data
}

const creating =
  (kind: 'CREATE' | 'CREATE2'): Instruction =>
  async (run, frame) => {
    const { state, block } = frame.execution
    if ((await block.networkVersion()) < SINCE.lifecycleFixes)
      throw new FallbackToNode("creates a contract under the FEVM's first rules")
    const [value = 0n, offset = 0n, size = 0n, salt] = run.stack.popN(kind === 'CREATE' ? 3 : 4)
    requireWritable(frame)
    const input = await region(run, frame, offset, size)
    const perWord = EVM_GAS.perInitcodeWord + (salt === undefined ? 0 : EVM_GAS.perHashedWord)
    charge(frame.execution, EVM_GAS.create, run)
    run.interpreter.useGas(BigInt(words(input.length) * perWord))
    await settle(run, frame)

    const { nonce, balance } = state.current(frame.address)
    const to = salt === undefined ? createAddress(frame.address, nonce) : createAddress2(frame.address, salt, input)
    if (value <= balance) state.update(frame.address, { nonce: nonce + 1n })
    const { exitCode, output } =
      value > balance
        ? exited(EXIT.insufficientFunds)
        : await runChild(run, frame, () => create(frame, { kind, to, value, input }))
    keepReturnData(run, frame, exitCode ? output : EMPTY)
    run.stack.push(exitCode ? 0n : BigInt(to))
  }

const stop = standard('STOP')

export const calls: Record<string, Instruction> = {
  CALL: calling('CALL'),
  STATICCALL: calling('STATICCALL'),
  DELEGATECALL: calling('DELEGATECALL'),
  CREATE: creating('CREATE'),
  CREATE2: creating('CREATE2'),

  async SELFDESTRUCT(run, frame) {
    const beneficiary = popAddress(run)
    requireWritable(frame)
    charge(frame.execution, EVM_GAS.selfDestruct, run)
    await access(run, frame, beneficiary)
    const { exitCode } = await selfDestruct(frame, beneficiary)
    if (exitCode) halt(frame, exitCode)
    await stop(run, frame)
  },
}
