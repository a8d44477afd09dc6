import { type Hex, quantity, toHex, word } from '../../codec/bytes.ts'
import { type Account, NO_CODE } from '../../evm/account.ts'
import type { Effects, Touch } from '../../evm/state.ts'

export interface AccountState {
  balance?: Hex
  nonce?: number
  code?: Hex
  codeHash?: Hex
  storage?: Record<Hex, Hex>
}

type States = Record<Hex, AccountState>

export interface PrestateOptions {
  disableCode: boolean
  disableStorage: boolean
  includeEmpty: boolean
}

/** An account as eth_getCode and its kin show it. */
interface Snapshot {
  balance: bigint
  nonce: bigint
  code: Hex
  codeHash: Hex
  exists: boolean
}

interface AccountChange {
  address: Hex
  before: Snapshot
  after: Snapshot
  slots: [slot: bigint, values: { before: bigint; after: bigint }][]
}

async function snapshot({ kind, balance, nonce, ...own }: Account): Promise<Snapshot> {
  const { code, codeHash } = kind === 'contract' ? own : NO_CODE
  const exists = balance > 0n || nonce > 0n || codeHash !== NO_CODE.codeHash
  return { balance, nonce, code: toHex(await code()), codeHash, exists }
}

const changesOf = ({ touched }: Effects): Promise<AccountChange[]> =>
  Promise.all(
    [...touched].map(async ([address, { before, after, slots }]: [Hex, Touch]) => ({
      address,
      before: await snapshot(before),
      after: await snapshot(after),
      slots: [...slots],
    })),
  )

const changedSlots = ({ slots }: AccountChange) => slots.filter(([, { before, after }]) => before !== after)

function isChanged(change: AccountChange) {
  const { before, after } = change
  const isSame = before.balance === after.balance && before.nonce === after.nonce && before.code === after.code
  return !isSame || changedSlots(change).length > 0
}

const storageOf = (slots: AccountChange['slots'], side: 'before' | 'after', { disableStorage }: PrestateOptions) =>
  slots.length > 0 &&
  !disableStorage && { storage: Object.fromEntries(slots.map(([slot, values]) => [word(slot), word(values[side])])) }

const codeOf = ({ code, codeHash }: Snapshot, { disableCode }: PrestateOptions) =>
  disableCode ? { codeHash } : { code, codeHash }

const stateBefore = (
  { before }: AccountChange,
  slots: AccountChange['slots'],
  options: PrestateOptions,
): AccountState => ({
  balance: quantity(before.balance),
  ...(before.nonce > 0n && { nonce: Number(before.nonce) }),
  ...(before.code !== '0x' && codeOf(before, options)),
  ...storageOf(slots, 'before', options),
})

/** Geth's prestateTracer: all that a message needs in order to run. */
export async function prestate(effects: Effects, options: PrestateOptions): Promise<States> {
  const listed = (await changesOf(effects)).filter(({ before }) => before.exists || options.includeEmpty)
  return Object.fromEntries(listed.map((change) => [change.address, stateBefore(change, change.slots, options)]))
}

/** Its diffMode. Slots that hold zero are left out, as are accounts on the side where they do not exist. */
export async function prestateDiff(effects: Effects, options: PrestateOptions): Promise<{ pre: States; post: States }> {
  const [pre, post]: [States, States] = [{}, {}]
  for (const touch of await changesOf(effects)) {
    const change = options.disableStorage ? { ...touch, slots: [] } : touch
    if (!isChanged(change)) continue
    const { address, before, after } = change
    const slotsSet = (side: 'before' | 'after') => changedSlots(change).filter(([, values]) => values[side])
    if (before.exists) pre[address] = stateBefore(change, slotsSet('before'), options)
    if (!after.exists && before.nonce) continue
    post[address] = {
      ...(after.balance !== before.balance && { balance: quantity(after.balance) }),
      ...(after.nonce !== before.nonce && { nonce: Number(after.nonce) }),
      ...(after.code !== before.code && codeOf(after, options)),
      ...storageOf(slotsSet('after'), 'after', options),
    }
  }
  return { pre, post }
}

export type Delta = '=' | { '+': Hex } | { '-': Hex } | { '*': { from: Hex; to: Hex } }
export type StateDiff = Record<Hex, Record<'balance' | 'nonce' | 'code', Delta> & { storage: Record<Hex, Delta> }>

/** OpenEthereum's stateDiff: what each account was born with, died with, or had changed. */
export async function stateDiff(effects: Effects): Promise<StateDiff> {
  const diff: StateDiff = {}
  for (const change of (await changesOf(effects)).filter(isChanged)) {
    const { address, before, after } = change
    const delta = (from: Hex, to: Hex): Delta => {
      if (!before.exists) return { '+': to }
      if (!after.exists) return { '-': from }
      return from === to ? '=' : { '*': { from, to } }
    }
    const slots = changedSlots(change).map(([slot, values]) => [
      word(slot),
      delta(word(values.before), word(values.after)),
    ])
    diff[address] = {
      balance: delta(quantity(before.balance), quantity(after.balance)),
      nonce: delta(quantity(before.nonce), quantity(after.nonce)),
      code: delta(before.code, after.code),
      storage: Object.fromEntries(slots),
    }
  }
  return diff
}
