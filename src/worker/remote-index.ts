import type { ChainContext } from '../chain/context.ts'
import type { Hex } from '../codec/bytes.ts'
import { createMemoryIndex } from '../indexer/memory.ts'
import type { IndexWindow, Progress, WindowAnswer } from '../indexer/window.ts'
import { RpcError, within } from '../support/index.ts'
import type { Env, FollowerApi } from './env.ts'
import type { RemoteResult, RemoteSearch } from './follower/window.ts'
import { batched, callObject, followerOf } from './objects.ts'

/** A read waits no longer than this for the Follower to learn its hashes. */
const NOTE_MS = 1000

export interface RemoteWindow extends IndexWindow {
  readProgress(): Promise<void>
}

/** The hashes that this isolate has seen, and behind them the Follower's window. */
export function createRemoteWindow(env: Env, { network, settings }: ChainContext): RemoteWindow {
  const seen = createMemoryIndex(settings)
  let progress: Progress | undefined

  async function ask<T>(call: (follower: DurableObjectStub<FollowerApi>) => Promise<T>) {
    const follower = followerOf(env, await network())
    return callObject(() => call(follower))
  }

  const note = batched(async (tipsets: [number, readonly Hex[]][]) => {
    await ask(async (follower) => follower.note(tipsets))
    return []
  })

  // The types of a stub make lists of tuples.
  const search = batched((searches: RemoteSearch[]) =>
    ask(async (follower) => (await follower.search(searches)) as RemoteResult<WindowAnswer>[]),
  )

  return {
    note: seen.note,
    publish: (height, hashes) => within(NOTE_MS, note([height, hashes])),
    async search(wanted, view) {
      const { query, range, tried } = wanted
      const own = await seen.search(query, range, view)
      if (tried && own.heights.some((height) => !tried.includes(height))) return { ...own, lacking: [] }
      const outcome = await search({ ...wanted, head: view.head })
      if (outcome.kind === 'error') throw new RpcError(outcome.code, outcome.message)
      return outcome.answer
    },
    progress: () => progress,
    async readProgress() {
      progress = await ask(async (follower) => follower.progress())
    },
    // The Follower's alarm does that.
    maintain: async () => {},
  }
}
