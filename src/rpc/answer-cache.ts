import { LRUCache } from 'lru-cache'
import type { Head } from '../chain/head.ts'
import { NotYetError } from '../chain/resolver.ts'
import type { View } from '../chain/view.ts'
import { createSingleFlight, type RequestTask } from '../limits/index.ts'
import type { Runtime } from '../support/index.ts'
import { type Json, lengthOf } from './reply.ts'

const ENTRY_OVERHEAD = 250

/** Keeps finished answers until the head moves, so that a repeated question is a lookup and a write. */
export interface AnswerCache {
  peek(key: string): Json | undefined
  /** Calls for the same key share one run, unless it has to wait for memory: they may have room, or hold it. */
  make(key: string, task: RequestTask, run: () => Promise<Json>): Promise<Json>
}

export function createAnswerCache(head: Head, maxBytes: number, runtime: Runtime): AnswerCache {
  const answers = new LRUCache<string, Json>({
    maxSize: Math.floor(maxBytes),
    sizeCalculation: (answer, key) => ENTRY_OVERHEAD + key.length + lengthOf(answer),
  })
  let keptFor: View | undefined
  let singleFlight = createSingleFlight<Json | undefined>(runtime)

  function currentView() {
    const view = head.peek()
    if (view && view !== keptFor) {
      answers.clear()
      singleFlight = createSingleFlight(runtime)
      keptFor = view
    }
    return view
  }

  function peek(key: string): Json | undefined {
    const answer = currentView() && answers.get(key)
    if (answer) runtime.meter.cache('answer', 'memory')
    return answer
  }

  return {
    peek,
    async make(key, task, run) {
      // Refresh a stale head first, so that concurrent calls can share one run or hit the cache.
      if (!head.peek()) {
        await head.current()
        const kept = peek(key)
        if (kept) return kept
      }
      runtime.meter.cache('answer', 'miss')
      const view = currentView()
      if (!view) return run()
      let own: Promise<Json> | undefined

      async function runAndKeep() {
        const answer = await run()
        if (answer !== 'null' && currentView() === view) answers.set(key, answer)
        return answer
      }

      const lead = () =>
        new Promise<Json | undefined>((resolve, reject) => {
          task.onBlocked = () => resolve(undefined)
          own = runAndKeep()
          own.then(resolve, reject)
        })

      // "Not there" from a run that began before this request may be out of date.
      const sharing = singleFlight(key, lead).catch((error: unknown) => {
        if (own || !(error instanceof NotYetError)) throw error
      })
      // A call that only waits gives back what it reserved, so that the run has room.
      const reserved = task.held
      if (!own) task.settle(0)
      const shared = await sharing
      if (own) return own
      // All who shared the run are let go at once. If they have to run too, the first of them may spare the rest.
      await task.checkpoint()
      if (shared && shared !== 'null') return shared
      await task.reserve(reserved)
      return (currentView() === view && answers.get(key)) || runAndKeep()
    },
  }
}
