// Instructions on storage, logs and other accounts.

import { type Hex, toHex, word } from '../../codec/bytes.ts'
import { EXIT } from '../../codec/fvm.ts'
import { whenLoaded } from '../../store/cache.ts'
import { type Account, isEvmActor, NO_CODE } from '../account.ts'
import { charge, type Frame, spend } from '../frame.ts'
import { halt, type Operation, region } from '../interpreter/machine.ts'
import { precompileAt } from '../precompiles/index.ts'
import { EVM_GAS, FVM_GAS } from '../prices.ts'
import { slotGas } from '../storage-gas.ts'
import { copyToMemory } from './memory.ts'

/** The FVM refuses an event whose topics and data are larger. */
const MAX_LOG_BYTES = 8192

export const toAddress = (word: bigint): Hex => `0x${BigInt.asUintN(160, word).toString(16).padStart(40, '0')}`

export function requireWritable(frame: Frame): void {
  if (frame.readOnly) halt(EXIT.readOnly)
}

/** Loads an account that an instruction names, at Ethereum's price for a first or a later access. */
export function access({ execution }: Frame, address: Hex): Promise<Account> {
  charge(execution, execution.state.touchOf(address) ? EVM_GAS.warm : EVM_GAS.coldAccount)
  return execution.state.account(address)
}

/** The same for an instruction whose frame pays the FVM for finding the actor. */
function inspect(frame: Frame, address: bigint): Promise<Account> {
  spend(frame, FVM_GAS.lookUp)
  return access(frame, toAddress(address))
}

const SLOT_WORK = 20

function spendOnSlot(frame: Frame, trie: 'storage' | 'transient', slot: bigint, isWrite: boolean) {
  const { state, budget } = frame.execution
  budget.work(SLOT_WORK)
  spend(frame, slotGas(frame.nodes, trie, state.pathTo(frame.address, trie, slot), isWrite))
}

const seenSlot = (frame: Frame, slot: bigint) => frame.execution.state.touchOf(frame.address)?.slots.get(slot)

export const load: Operation = ({ frame }, slot) => {
  const { execution, address } = frame
  charge(execution, seenSlot(frame, slot) ? EVM_GAS.warm : EVM_GAS.coldSlot)
  return whenLoaded(execution.state.storage(address, slot), (value) => {
    spendOnSlot(frame, 'storage', slot, false)
    execution.hooks.slot?.(address, slot, value)
    return value
  })
}

export const store: Operation = ({ frame }, slot, value) => {
  const { execution, address } = frame
  requireWritable(frame)
  if (!seenSlot(frame, slot)) charge(execution, EVM_GAS.coldSlot)
  return whenLoaded(execution.state.storage(address, slot), (old) => {
    const isFirstChange = value !== old && old === seenSlot(frame, slot)?.before
    charge(execution, isFirstChange ? (old ? EVM_GAS.changedSlot : EVM_GAS.newSlot) : EVM_GAS.warm)
    if (value !== old) execution.state.store(address, slot, value)
    spendOnSlot(frame, 'storage', slot, value !== old)
    execution.hooks.slot?.(address, slot, value)
  })
}

export const loadTransient: Operation = ({ frame }, slot) => {
  spendOnSlot(frame, 'transient', slot, false)
  return frame.execution.state.transient(frame.address, slot)
}

export const storeTransient: Operation = ({ frame }, slot, value) => {
  requireWritable(frame)
  frame.execution.state.storeTransient(frame.address, slot, value)
  spendOnSlot(frame, 'transient', slot, true)
}

export const log: Operation = (machine, offset, size, ...topics) => {
  const { frame } = machine
  const { execution, address } = frame
  requireWritable(frame)
  const data = region(machine, offset, size)
  const bytes = data.length + topics.length * 32
  charge(execution, EVM_GAS.perLogByte * data.length)
  spend(frame, bytes * FVM_GAS.perLogByte)
  if (bytes > MAX_LOG_BYTES) halt(EXIT.assertionFailed)
  const emitted = { address, topics: topics.map(word), data: toHex(data) }
  execution.state.log(emitted)
  execution.hooks.log?.(emitted)
  execution.budget.work(bytes >> 3)
}

export const balance: Operation = async ({ frame }, address) => (await inspect(frame, address)).balance

/** The FEVM asks a contract for its code or its hash by a call, and writes its own storage out first. */
function spendOnQuery(frame: Frame, codeBytes: number) {
  frame.nodes.dirty.clear()
  spend(frame, FVM_GAS.invocation + FVM_GAS.contract + codeBytes * FVM_GAS.perCopiedByte)
}

async function readCode(frame: Frame, address: bigint) {
  const account = await inspect(frame, address)
  const code = await frame.execution.state.code(account)
  if (isEvmActor(account)) spendOnQuery(frame, code.length)
  return code
}

export const codeSize: Operation = async ({ frame }, address) => BigInt((await readCode(frame, address)).length)

export const copyCode: Operation = async (machine, address, target, offset, size) =>
  copyToMemory(machine, Number(target), await readCode(machine.frame, address), Number(offset), Number(size))

/** Unlike on Ethereum, an actor with nothing in it still exists, and so does a precompile. */
export const codeHash: Operation = async ({ frame }, address) => {
  const account = await inspect(frame, address)
  if (isEvmActor(account)) spendOnQuery(frame, 0)
  if (account.kind !== 'absent') return BigInt(account.codeHash)
  return precompileAt(frame.execution, toAddress(address)) ? BigInt(NO_CODE.codeHash) : 0n
}
