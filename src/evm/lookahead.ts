// A run reads state one piece at a time, and would wait a round trip for each level of the trie for each of them.
// So while it waits, a speculative run of the same message guesses what is not cached, and only starts loading it.
// That run has a state and a budget of its own, and its outcome is dropped: no guess can reach an answer.

import type { Cached } from '../store/cache.ts'
import { ignore } from '../support/index.ts'
import { absentAccount, NO_CODE, NO_SLOT, type StateSource } from './account.ts'
import type { Budget } from './budget.ts'
import { BudgetExceeded } from './outcome.ts'
import { createJournaledState, type JournaledState, readKey } from './state.ts'

/** The work that speculation may do: some at first, some for each read that it finds, and half of all waiting. */
const WORK = { first: 100_000, perRead: 5000, perWaitedMs: 6000 }
/** Guesses may lead to reads that are not needed, so there are only this many more than the real run has made. */
const MAX_READS_AHEAD = 512

type Speculate = (state: JournaledState, budget: Budget) => Promise<unknown>

/** A source that never waits. */
function guessing(source: StateSource, onLoad: (key: string) => void): StateSource {
  function orGuess<T>(key: string, value: Cached<T>, guess: T, next: (value: T) => unknown = ignore): T {
    if (!(value instanceof Promise)) return value
    value.then(next).catch(ignore)
    onLoad(key)
    return guess
  }

  return {
    ...source,
    account(name) {
      const account = orGuess(readKey(name), source.account(name), absentAccount(name), ({ code }) => code())
      // Never a guess under the true hash, since the analysis of code is shared by its hash.
      const code = orGuess<Uint8Array | undefined>(readKey(account.address), account.code(), undefined)
      return {
        ...account,
        ...(code ? { code: () => code } : NO_CODE),
        stored: (slot) => orGuess(readKey(account.address, slot), account.stored(slot), NO_SLOT),
      }
    },
  }
}

/** Runs a message, and again speculatively whenever it waits for something that no speculation has asked for. */
export async function withLookahead<T>(
  state: JournaledState,
  budget: Budget,
  run: () => Promise<T>,
  speculate: Speculate,
): Promise<T> {
  const requested = new Set<string>()
  let allowance = WORK.first
  let lastCost = 0
  let isSpeculating = false
  let isOver = false

  function onLoad(key: string) {
    if (!requested.has(key)) allowance += WORK.perRead
    if (requested.add(key).size > MAX_READS_AHEAD + 2 * budget.reads()) throw new BudgetExceeded('reads far ahead')
  }

  async function runAhead() {
    const own = budget.fork()
    const metered: Budget = {
      ...own,
      work(units) {
        lastCost += units
        allowance -= units
        if (allowance < 0 || isOver) throw new BudgetExceeded('speculates for long')
        own.work(units)
      },
    }
    isSpeculating = true
    lastCost = 0
    await speculate(createJournaledState(guessing(state.atMessageStart(), onLoad), metered), metered).catch(ignore)
    isSpeculating = false
  }

  state.onWait((key, loading) => {
    const since = Date.now()
    loading.then(() => (allowance += (Date.now() - since) * WORK.perWaitedMs), ignore)
    const isNew = !requested.has(key)
    requested.add(key)
    // With less than the last one took, it would not get as far.
    if (isNew && !isSpeculating && allowance > lastCost) void runAhead()
  })
  try {
    return await run()
  } finally {
    isOver = true
    state.onWait(ignore)
  }
}
