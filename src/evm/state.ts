import { type FilecoinAddress, formatAddress, maskId, toEthereumAddress, unmaskId } from '../codec/address.ts'
import type { Hex } from '../codec/bytes.ts'
import type { StoredSlot } from '../codec/kamt.ts'
import { type Cached, whenLoaded } from '../store/cache.ts'
import { ignore } from '../support/index.ts'
import { type Account, emptyStorage, NO_CODE, NO_SLOT, type StateSource } from './account.ts'
import type { Budget } from './budget.ts'
import { InterpreterFallback } from './outcome.ts'
import { addWrittenKey, noWrittenKeys, type SlotPath, type WrittenKeys } from './storage-gas.ts'

/** About what an entry of a map and its line in the journal take. */
const ENTRY_BYTES = 300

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

interface Journal extends Effects {
  transient: Map<string, bigint>
  selfDestructed: Map<Hex, true>
  undo: (() => void)[]
}

const emptyJournal = (): Journal => ({
  logs: [],
  touched: new Map(),
  transient: new Map(),
  selfDestructed: new Map(),
  undo: [],
})

/** What a run has learnt of the shape of a contract's two tries. A revert leaves it, which can only raise a price. */
interface Tries {
  read: Map<bigint, StoredSlot>
  storage: WrittenKeys
  transient: WrittenKeys
}

/** Names a slot, or an account with its code. */
export const readKey = (address: Hex, slot?: bigint): string => address + (slot?.toString(32) ?? '')

type WaitListener = (key: string, loading: Promise<unknown>) => void

/** The state of a block with the changes of a run on top, which can be taken back to a checkpoint. */
export interface JournaledState {
  /** The account at an address or a masked id, even if only its balance is known. */
  load(name: Hex): Promise<Account>
  /** The same, but throws InterpreterFallback unless all of it is known. */
  account(name: Hex): Promise<Account>
  /** The latest record of an account that has been loaded. */
  current(address: Hex): Account
  update(address: Hex, change: Partial<Account>): void
  credit(address: Hex, amount: bigint): void
  code(account: Account): Cached<Uint8Array>
  storage(address: Hex, slot: bigint): Cached<bigint>
  store(address: Hex, slot: bigint, value: bigint): void
  transient(address: Hex, slot: bigint): bigint
  storeTransient(address: Hex, slot: bigint, value: bigint): void
  /** The trie's path to a slot that has been read, or to a transient one. */
  pathTo(address: Hex, trie: 'storage' | 'transient', slot: bigint): SlotPath
  idOf(address: FilecoinAddress): Promise<bigint | undefined>
  /** Counts an actor without an Ethereum address that a trace shows to be new, by the address that made it. */
  noteNewActor(address: string): void
  /** Gives the next id to an address that has no Ethereum form. The first payment to that id then makes its actor. */
  register(address: FilecoinAddress): Promise<Hex>
  /** A contract that destroys itself lives to the end of the message. */
  markSelfDestructed(address: Hex): void
  log(log: EmittedLog): void
  logs(): readonly EmittedLog[]
  /** What this message has touched so far, which decides EVM gas. */
  touchOf(name: Hex): Touch | undefined
  /** The state as it was before the message that is running. Nothing that is done to it reaches this one. */
  atMessageStart(): StateSource
  /** Sets who is told when a read has to wait for the chain. */
  onWait(listener: WaitListener): void
  checkpoint(): number
  revertTo(checkpoint: number): void
  /** Ends a message: its changes stay, and the next one starts with nothing touched. */
  commit(): Effects
}

export function createJournaledState(source: StateSource, budget: Budget): JournaledState {
  const accounts = new Map<Hex, Account>()
  const addressOf = new Map<Hex, Hex>()
  const tries = new Map<Hex, Tries>()
  let journal = emptyJournal()
  /** The actors that the run has made, in the order in which they got their ids, by Ethereum's or else Filecoin's address. */
  const newActors = new Map<string, number>()
  let onWait: WaitListener = ignore

  function watched<T>(value: Cached<T>, address: Hex, slot?: bigint): Cached<T> {
    if (value instanceof Promise) onWait(readKey(address, slot), value)
    return value
  }

  function triesOf(address: Hex): Tries {
    const found = tries.get(address) ?? { read: new Map(), storage: noWrittenKeys(), transient: noWrittenKeys() }
    tries.set(address, found)
    return found
  }

  function set<K, V>(map: Map<K, V>, key: K, value: V) {
    const old = map.get(key)
    budget.hold(ENTRY_BYTES)
    journal.undo.push(() => (old === undefined ? map.delete(key) : map.set(key, old)))
    map.set(key, value)
  }

  const current = (address: Hex) => accounts.get(address) as Account

  function touch(address: Hex): Touch {
    const before = current(address)
    const entry = journal.touched.get(address) ?? { before, after: before, slots: new Map() }
    journal.touched.set(address, entry)
    return entry
  }

  function update(address: Hex, change: Partial<Account>) {
    touch(address)
    if (current(address).kind === 'absent' && change.kind && unmaskId(address) === undefined)
      set(newActors, address, newActors.size)
    set(accounts, address, { ...current(address), ...change })
  }

  async function load(name: Hex): Promise<Account> {
    if (!addressOf.has(name)) {
      budget.read()
      const loaded = await watched(source.account(name), name)
      addressOf.set(name, loaded.address)
      if (!accounts.has(loaded.address)) accounts.set(loaded.address, loaded)
    }
    let account = current(addressOf.get(name) ?? name)
    const id = account.kind === 'absent' && newActors.size ? unmaskId(name) : undefined
    if (id !== undefined && source.nextId) {
      const index = Number(id - (await source.nextId()))
      account = accounts.get([...newActors.keys()][index] as Hex) ?? account
    }
    touch(account.address)
    return account
  }

  async function idOf(address: FilecoinAddress): Promise<bigint | undefined> {
    const text = formatAddress(address)
    const index = newActors.get(toEthereumAddress(text) ?? text)
    budget.read()
    if (index === undefined) return source.idOf(address)
    if (!source.nextId) throw new InterpreterFallback('asks for the id of an actor that is new in its block')
    return (await source.nextId()) + BigInt(index)
  }

  function storage(address: Hex, slot: bigint): Cached<bigint> {
    const { written, stored } = current(address)
    const { slots } = touch(address)
    const seen = slots.get(slot)
    // A contract can only be made where there is no storage, so a slot that was seen is never stale.
    const known = written.get(slot) ?? seen?.before
    if (known !== undefined) {
      if (!seen) slots.set(slot, { before: known, after: known })
      return known
    }
    budget.read()
    return whenLoaded(watched(stored(slot), address, slot), (found) => {
      triesOf(address).read.set(slot, found)
      slots.set(slot, { before: found.value, after: found.value })
      return found.value
    })
  }

  function atMessageStart(): StateSource {
    const { touched } = journal
    const unwritten = (account: Account): Account => ({
      ...account,
      written: new Map(),
      stored(slot) {
        const value = touched.get(account.address)?.slots.get(slot)?.before ?? account.written.get(slot)
        return value === undefined ? account.stored(slot) : { ...NO_SLOT, value }
      },
    })
    return {
      ...source,
      account(name) {
        const address = addressOf.get(name) ?? name
        return whenLoaded(touched.get(address)?.before ?? accounts.get(address) ?? source.account(name), unwritten)
      },
    }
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
    store(address, slot, value) {
      set(current(address).written, slot, value)
      addWrittenKey(triesOf(address).storage, slot)
    },
    code: (account) => watched(account.code(), account.address),
    pathTo(address, trie, slot) {
      const known = triesOf(address)
      return { slot, stored: (trie === 'storage' && known.read.get(slot)) || NO_SLOT, written: known[trie] }
    },
    atMessageStart,
    onWait(listener) {
      onWait = listener
    },
    async account(name) {
      const account = await load(name)
      if (account.unknownBecause) throw new InterpreterFallback(account.unknownBecause)
      return account
    },
    idOf,
    noteNewActor: (address) => set(newActors, address, newActors.size),
    async register(address) {
      set(newActors, formatAddress(address), newActors.size)
      return (await load(maskId((await idOf(address)) as bigint))).address
    },
    touchOf: (name) => journal.touched.get(addressOf.get(name) ?? name),
    transient: (address, slot) => journal.transient.get(readKey(address, slot)) ?? 0n,
    storeTransient(address, slot, value) {
      set(journal.transient, readKey(address, slot), value)
      addWrittenKey(triesOf(address).transient, slot)
    },
    markSelfDestructed: (address) => set(journal.selfDestructed, address, true),
    log(log) {
      budget.hold(ENTRY_BYTES * (2 + log.topics.length) + log.data.length)
      journal.logs.push(log)
      journal.undo.push(() => journal.logs.pop())
    },
    logs: () => journal.logs,
    checkpoint: () => journal.undo.length,
    revertTo(checkpoint) {
      while (journal.undo.length > checkpoint) journal.undo.pop()?.()
    },
    commit() {
      const { logs, touched, selfDestructed } = journal
      for (const address of selfDestructed.keys())
        update(address, { kind: 'destroyed', nonce: 0n, ...NO_CODE, ...emptyStorage() })
      for (const [address, entry] of touched) {
        entry.after = current(address)
        for (const [slot, values] of entry.slots) {
          values.after = entry.after.written.get(slot) ?? (selfDestructed.has(address) ? 0n : values.before)
        }
      }
      journal = emptyJournal()
      return { logs, touched }
    },
  }
}
