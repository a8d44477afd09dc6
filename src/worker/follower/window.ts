import type { IndexChain } from '../../chain/index.ts'
import { createViews, type View } from '../../chain/view.ts'
import type { Tipset } from '../../codec/tipset.ts'
import type { MissingEpoch } from '../../indexer/horizon.ts'
import { createSqliteIndex, type DurableStorage } from '../../indexer/sqlite.ts'
import { createWindow, type IndexWindow, type WindowAnswer, type WindowSearch } from '../../indexer/window.ts'
import { timeoutSignal } from '../../limits/index.ts'
import { messageOf, RpcError } from '../../support/index.ts'

const HORIZON_KEY = 'horizon'
/** Subscribers wait while an alarm waits for the quota. */
const ADMIT_MS = 1000
/** An epoch that the node keeps refusing is left for the next lookup, so that it keeps no alarm going. */
const MAX_REST_MS = 5000

/** A search, and the head of the isolate that asks. */
export type RemoteSearch = WindowSearch & { head: Tipset }

/** An error that is thrown from one object to another loses its code. */
export type RemoteResult<T> = { kind: 'answer'; answer: T } | { kind: 'error'; code: number; message: string }

/** The window on the Follower's storage. A search sets it filling, and alarms go on until it is whole. */
export interface FollowerWindow extends IndexWindow {
  answer(search: RemoteSearch): Promise<RemoteResult<WindowAnswer>>
  /** How long until the next step. Undefined unless the window is being filled. */
  stepMs(): number | undefined
  /** Takes that step. After a failure the filling waits for the next search, so that a dead node keeps no alarm going. */
  step(): Promise<void>
  save(): void
}

export function createFollowerWindow(storage: DurableStorage, chain: IndexChain): FollowerWindow {
  const { head, settings, runtime } = chain
  let saved = storage.kv.get<MissingEpoch>(HORIZON_KEY)
  const window = createWindow(chain, createSqliteIndex(storage, settings), saved)
  const newView = createViews(chain)
  let stepMs: number | undefined
  let other: View | undefined

  async function search(wanted: WindowSearch, view: View) {
    const answer = await window.search(wanted, view)
    // The status page asks with no keys, only to show what is covered.
    const isNeeded = wanted.fill !== 'none' || wanted.query.conditions.flat().length > 0
    if (isNeeded && answer.lacking.length) stepMs ??= 0
    return answer
  }

  /** Either side may have seen a new head first, and the answer must be for the asker's branch. */
  async function viewAt(tipset: Tipset): Promise<View> {
    const known = [head.lastSeen(), other].find((view) => view?.head.hash === tipset.hash)
    const view = known ?? (await head.refresh())
    if (view.head.hash === tipset.hash) return view
    other = await newView(tipset)
    return other
  }

  return {
    ...window,
    search,
    async answer(wanted) {
      try {
        return { kind: 'answer', answer: await search(wanted, await viewAt(wanted.head)) }
      } catch (error) {
        if (error instanceof RpcError) return { kind: 'error', code: error.code, message: error.message }
        throw error
      }
    },
    stepMs: () => stepMs,
    async step() {
      try {
        const waitMs = await window.advance(timeoutSignal(ADMIT_MS))
        stepMs = waitMs !== undefined && waitMs <= MAX_REST_MS ? waitMs : undefined
      } catch (error) {
        runtime.log.warn({ error: messageOf(error) }, 'indexing is held up')
        stepMs = undefined
      }
    },
    save() {
      if (window.horizon() === saved) return
      saved = window.horizon()
      if (saved) storage.kv.put(HORIZON_KEY, saved)
      else storage.kv.delete(HORIZON_KEY)
    },
  }
}
