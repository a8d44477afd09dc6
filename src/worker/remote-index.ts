import type { ChainContext, Network } from '../chain/context.ts'
import type { Head } from '../chain/head.ts'
import type { View } from '../chain/view.ts'
import type { Hex } from '../codec/bytes.ts'
import type { HashQuery, Hints, Outcome } from '../indexer/durable/index.ts'
import { HASHES_PER_CACHE_MB, type HashIndex, type WindowHints, type WindowSearch } from '../indexer/hashes.ts'
import { createHashTable } from '../indexer/table.ts'
import type { Coverage } from '../indexer/window.ts'
import type { HashArchive } from '../store/index.ts'
import { RpcError, within } from '../support/index.ts'
import type { Env } from './env.ts'
import { batched, perInvocation } from './invocation.ts'
import { callObject, followerOf } from './objects.ts'

/** A read waits no longer than this for the Follower to learn its hashes. */
const NOTE_MS = 1000

/** Tells the Follower of the hashes in tipsets translated here, so that any isolate can find them. */
export function createRemoteArchive(env: Env, network: () => Promise<Network>): HashArchive {
  const note = batched(async (tipsets: [number, readonly Hex[]][]) => {
    const follower = followerOf(env, await network())
    await callObject(async () => follower.note(tipsets))
    return []
  })
  return {
    add: (height, hashes) => within(NOTE_MS, note([height, hashes])),
    // They join the index's own hints, which have been checked by the time an archive is asked.
    find: async () => [],
  }
}

function unwrap<T>(outcome: Outcome<T>): T {
  if ('error' in outcome) throw new RpcError(outcome.error.code, outcome.error.message)
  return outcome.value
}

/** The Follower's answer, and the view that it was asked for. */
type Heard = Hints & { view: View }

export type RemoteIndex = HashIndex & { readCoverage(): Promise<void> }

/** The hashes that this isolate has seen, and behind them the Follower's index. */
export function createRemoteIndex(env: Env, { network, settings }: ChainContext, head: Head): RemoteIndex {
  const seen = createHashTable(settings.cacheMb * HASHES_PER_CACHE_MB, () => false)
  // One lookup consults the index several times, and should cost one call.
  const heard = perInvocation(() => new Map<Hex, Heard>())
  let coverage: Coverage | undefined

  const send = batched(async (queries: HashQuery[]): Promise<Heard[]> => {
    const [view, chain] = await Promise.all([head.current(), network()])
    const answer = await callObject(async () => followerOf(env, chain).lookUp(queries, view.head.hash))
    return unwrap<Hints[]>(answer).map((hints) => ({ ...hints, view }))
  })

  const isCurrent = (known: Heard | undefined) => known !== undefined && known.view === head.lastSeen()

  async function ask(query: HashQuery) {
    const hints = await send(query)
    heard().set(query.hash, hints)
    return hints
  }

  return {
    note: seen.add,
    async heightsOf(hash) {
      const known = heard().get(hash)
      const heights = [...new Set([...seen.heightsOf(hash), ...(known?.heights ?? [])])]
      return heights.length || isCurrent(known) ? heights : (await ask({ hash, isThorough: false })).heights
    },
    async fillFor(hash) {
      const known = heard().get(hash)
      if (known?.isWhole !== undefined && isCurrent(known)) return known.isWhole
      return Boolean((await ask({ hash, isThorough: true })).isWhole)
    },
    search: batched(async (searches: WindowSearch[]) => {
      const follower = followerOf(env, await network())
      // The types of a stub make lists of tuples.
      return unwrap((await callObject(async () => follower.search(searches))) as Outcome<WindowHints[]>)
    }),
    coverage: () => coverage,
    async readCoverage() {
      const follower = followerOf(env, await network())
      coverage = await callObject(async () => follower.coverage())
    },
    // The Follower's alarm does that.
    maintain: async () => {},
  }
}
