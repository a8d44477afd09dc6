import { toHex, word } from '../../codec/bytes.ts'
import { EXIT } from '../../codec/fvm.ts'
import { SINCE } from '../../codec/network-versions.ts'
import { type Account, NO_CODE } from '../account.ts'
import { charge, type Frame, halt, type Instruction, settle, spend } from '../frame.ts'
import { precompileAt } from '../precompiles/index.ts'
import { EVM_GAS, GAS_BOUND, words } from '../prices.ts'
import { since } from './computing.ts'
import { inspect, popAddress, requireWritable } from './library.ts'
import { region } from './memory.ts'

/** The FVM refuses an event whose topics and data are larger. */
const MAX_LOG_BYTES = 8192

function spendOnSlot(frame: Frame, leaf: bigint, use: 'read' | 'written') {
  const known = frame.leaves.get(leaf)
  spend(frame, GAS_BOUND.slotRead + (known ? 0 : GAS_BOUND.leafRead))
  if (use === 'written') spend(frame, GAS_BOUND.slotWrite + (known === use ? 0 : GAS_BOUND.leafWrite))
  if (known !== 'written') frame.leaves.set(leaf, use)
}

// The FEVM keeps transient storage in a second trie, whose leaves are told apart here by their sign.
const leafOf = (slot: bigint) => slot >> 5n
const transientLeafOf = (slot: bigint) => ~leafOf(slot)

async function readCode(frame: Frame, account: Account) {
  const code = await account.code()
  if (account.kind === 'contract')
    spend(frame, GAS_BOUND.invocation + GAS_BOUND.contract + code.length * GAS_BOUND.perCopiedByte)
  return code
}

const log =
  (topicCount: number): Instruction =>
  async (run, frame) => {
    const { execution, address } = frame
    const [offset = 0n, size = 0n, ...topics] = run.stack.popN(2 + topicCount)
    requireWritable(frame)
    const data = await region(run, frame, offset, size)
    const bytes = data.length + topicCount * 32
    charge(execution, EVM_GAS.log * (1 + topicCount) + EVM_GAS.perLogByte * data.length, run)
    spend(frame, GAS_BOUND.log + bytes * GAS_BOUND.perLogByte)
    if (bytes > MAX_LOG_BYTES) halt(frame, EXIT.assertionFailed)
    const emitted = { address, topics: topics.map(word), data: toHex(data) }
    execution.state.log(emitted)
    execution.hooks.log?.(emitted)
    execution.budget.work(bytes >> 3)
    await settle(run, frame)
  }

function seenSlot(frame: Frame, slot: bigint) {
  return frame.execution.state.touchOf(frame.address)?.slots.get(slot)
}

export const stateInstructions: Record<string, Instruction> = {
  async SLOAD(run, frame) {
    const { execution, address } = frame
    const slot = run.stack.pop()
    charge(execution, seenSlot(frame, slot) ? EVM_GAS.warm : EVM_GAS.coldSlot, run)
    spendOnSlot(frame, leafOf(slot), 'read')
    const value = await execution.state.storage(address, slot)
    run.stack.push(value)
    execution.hooks.slot?.(address, slot, value)
  },

  async SSTORE(run, frame) {
    const { execution, address } = frame
    const [slot = 0n, value = 0n] = run.stack.popN(2)
    requireWritable(frame)
    if (!seenSlot(frame, slot)) charge(execution, EVM_GAS.coldSlot, run)
    const old = await execution.state.storage(address, slot)
    const isFirstChange = value !== old && old === seenSlot(frame, slot)?.before
    charge(execution, isFirstChange ? (old ? EVM_GAS.changedSlot : EVM_GAS.newSlot) : EVM_GAS.warm, run)
    spendOnSlot(frame, leafOf(slot), value === old ? 'read' : 'written')
    if (value !== old) execution.state.store(address, slot, value)
    execution.hooks.slot?.(address, slot, value)
  },

  TLOAD: since(SINCE.TLOAD, (run, frame) => {
    const slot = run.stack.pop()
    charge(frame.execution, EVM_GAS.warm, run)
    spendOnSlot(frame, transientLeafOf(slot), 'read')
    run.stack.push(frame.execution.state.transient(frame.address, slot))
  }),

  TSTORE: since(SINCE.TSTORE, (run, frame) => {
    const [slot = 0n, value = 0n] = run.stack.popN(2)
    requireWritable(frame)
    charge(frame.execution, EVM_GAS.warm, run)
    spendOnSlot(frame, transientLeafOf(slot), 'written')
    frame.execution.state.storeTransient(frame.address, slot, value)
  }),

  async BALANCE(run, frame) {
    run.stack.push((await inspect(run, frame, popAddress(run))).balance)
  },

  async EXTCODESIZE(run, frame) {
    const account = await inspect(run, frame, popAddress(run))
    run.stack.push(BigInt((await readCode(frame, account)).length))
  },

  // Unlike on Ethereum, an actor with nothing in it still exists, and so does a precompile.
  async EXTCODEHASH(run, frame) {
    const address = popAddress(run)
    const { kind, codeHash } = await inspect(run, frame, address)
    spend(frame, GAS_BOUND.invocation + GAS_BOUND.contract)
    if (kind !== 'absent') return run.stack.push(BigInt(codeHash))
    run.stack.push((await precompileAt(frame.execution, address)) ? BigInt(NO_CODE.codeHash) : 0n)
  },

  async EXTCODECOPY(run, frame) {
    const address = popAddress(run)
    const [target = 0n, offset = 0n, size = 0n] = run.stack.popN(3)
    const code = await readCode(frame, await inspect(run, frame, address))
    const memory = await region(run, frame, target, size)
    run.interpreter.useGas(BigInt(words(memory.length) * EVM_GAS.perCopiedWord))
    memory.fill(0).set(code.subarray(Number(offset), Number(offset + size)))
    await settle(run, frame)
  },

  LOG0: log(0),
  LOG1: log(1),
  LOG2: log(2),
  LOG3: log(3),
  LOG4: log(4),
}
