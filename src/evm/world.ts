import { type FilecoinAddress, unmaskId } from '../codec/address.ts'
import type { Hex } from '../codec/bytes.ts'
import { type Account, emptyStorage, NO_CODE } from './account.ts'
import type { Budget } from './budget.ts'
import { HandOver } from './hand-over.ts'

/** About what an entry of a map and its line in the journal take. */
const ENTRY_BYTES = 200

export interface StateSource {
  account(address: Hex): Promise<Account>
  idOf(address: FilecoinAddress): Promise<bigint | undefined>
  /** Whether it can tell the ids that new actors get. */
  knowsNewIds?: boolean
}

export interface EmittedLog {
  address: Hex
  topics: Hex[]
  data: Hex
}

/** An account that a message read or changed, with each slot that it read or changed. */
export interface Touch {
  before: Account
  after: Account
  slots: Map<bigint, { before: bigint; after: bigint }>
}

export interface Effects {
  logs: EmittedLog[]
  touched: Map<Hex, Touch>
}

interface Changes extends Effects {
  transient: Map<string, bigint>
  doomed: Map<Hex, true>
  undo: (() => void)[]
}

const noChanges = (): Changes => ({ logs: [], touched: new Map(), transient: new Map(), doomed: new Map(), undo: [] })

export type World = ReturnType<typeof createWorld>

/** The state of a block with the changes of a run on top, which can be taken back to a checkpoint. */
export function createWorld(source: StateSource, budget: Budget) {
  const accounts = new Map<Hex, Account>()
  const addressOf = new Map<Hex, Hex>()
  let changes = noChanges()
  let hasNewActors = false

  function set<K, V>(map: Map<K, V>, key: K, value: V) {
    const old = map.get(key)
    budget.hold(ENTRY_BYTES)
    changes.undo.push(() => (old === undefined ? map.delete(key) : map.set(key, old)))
    map.set(key, value)
  }

  /** The latest record of an account that has been loaded. */
  const current = (address: Hex) => accounts.get(address) as Account

  function touch(address: Hex): Touch {
    const before = current(address)
    const entry = changes.touched.get(address) ?? { before, after: before, slots: new Map() }
    changes.touched.set(address, entry)
    return entry
  }

  function update(address: Hex, change: Partial<Account>) {
    touch(address)
    if (current(address).kind === 'absent' && change.kind) hasNewActors = true
    set(accounts, address, { ...current(address), ...change })
  }

  /** The account at an address or a masked id, even if only its balance is known. */
  async function load(name: Hex): Promise<Account> {
    if (!addressOf.has(name)) {
      budget.read()
      const loaded = await source.account(name)
      addressOf.set(name, loaded.address)
      if (!accounts.has(loaded.address)) accounts.set(loaded.address, loaded)
    }
    const account = current(addressOf.get(name) ?? name)
    if (account.kind === 'absent' && hasNewActors && !source.knowsNewIds && unmaskId(name) !== undefined) {
      throw new HandOver('uses an actor id that a new actor may have been given')
    }
    touch(account.address)
    return account
  }

  async function storage(address: Hex, slot: bigint): Promise<bigint> {
    const { written, stored } = current(address)
    const { slots } = touch(address)
    const seen = slots.get(slot)
    // A contract can only be made where there is no storage, so a slot that was seen is never stale.
    const known = written.get(slot) ?? seen?.before
    if (known === undefined) budget.read()
    const value = known ?? (await stored(slot))
    if (!seen) slots.set(slot, { before: value, after: value })
    return value
  }

  function credit(address: Hex, amount: bigint) {
    const { kind, balance } = current(address)
    update(address, { balance: balance + amount, ...(kind === 'absent' && { kind: 'placeholder' }) })
  }

  return {
    load,
    current,
    update,
    credit,
    storage,
    store: (address: Hex, slot: bigint, value: bigint) => set(current(address).written, slot, value),
    async account(name: Hex): Promise<Account> {
      const account = await load(name)
      if (account.doubt) throw new HandOver(account.doubt)
      return account
    },
    async idOf(address: FilecoinAddress): Promise<bigint | undefined> {
      budget.read()
      const id = await source.idOf(address)
      if (id === undefined && hasNewActors) throw new HandOver('asks for the id of an actor that may be new')
      return id
    },
    /** What this message has touched so far, which decides EVM gas. */
    touchOf: (name: Hex) => changes.touched.get(addressOf.get(name) ?? name),
    transient: (address: Hex, slot: bigint) => changes.transient.get(`${address}${slot}`) ?? 0n,
    storeTransient: (address: Hex, slot: bigint, value: bigint) => set(changes.transient, `${address}${slot}`, value),
    /** A contract that destroys itself lives to the end of the message. */
    doom: (address: Hex) => set(changes.doomed, address, true),
    log(log: EmittedLog) {
      budget.hold(ENTRY_BYTES * (2 + log.topics.length) + log.data.length)
      changes.logs.push(log)
      changes.undo.push(() => changes.logs.pop())
    },
    logs: (): readonly EmittedLog[] => changes.logs,
    checkpoint: () => changes.undo.length,
    revertTo(checkpoint: number) {
      while (changes.undo.length > checkpoint) changes.undo.pop()?.()
    },
    /** Ends a message: its changes stay, and the next one starts with nothing touched. */
    commit(): Effects {
      const { logs, touched, doomed } = changes
      for (const address of doomed.keys())
        update(address, { kind: 'destroyed', nonce: 0n, ...NO_CODE, ...emptyStorage() })
      for (const [address, entry] of touched) {
        entry.after = current(address)
        for (const [slot, values] of entry.slots) {
          values.after = entry.after.written.get(slot) ?? (doomed.has(address) ? 0n : values.before)
        }
      }
      changes = noChanges()
      return { logs, touched }
    },
  }
}
