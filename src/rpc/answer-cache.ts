import { LRUCache } from 'lru-cache'
import type { Head } from '../chain/head.ts'
import { NotYetError } from '../chain/resolver.ts'
import type { View } from '../chain/view.ts'
import { createSingleFlight, type Runtime } from '../support/index.ts'
import type { Json } from './reply.ts'

const ENTRY_OVERHEAD = 250

/** Keeps finished answers until the head moves, so that a repeated question is a lookup and a write. */
export function createAnswerCache(head: Head, maxBytes: number, runtime: Runtime) {
  const answers = new LRUCache<string, Json>({
    maxSize: Math.floor(maxBytes),
    sizeCalculation: (answer, key) => ENTRY_OVERHEAD + key.length + answer.length,
  })
  let keptFor: View | undefined
  let singleFlight = createSingleFlight<Json>(runtime)

  function currentView() {
    const view = head.peek()
    if (view && view !== keptFor) {
      answers.clear()
      singleFlight = createSingleFlight(runtime)
      keptFor = view
    }
    return view
  }

  return {
    peek(key: string): Json | undefined {
      const answer = currentView() && answers.get(key)
      if (answer) runtime.meter.cache('answer', 'memory')
      return answer
    },
    async make(key: string, run: () => Promise<Json>): Promise<Json> {
      runtime.meter.cache('answer', 'miss')
      const view = currentView()
      if (!view) return run()
      let isOwn = false
      // "Not there" from a run that began before this request may be out of date.
      try {
        const shared = await singleFlight(key, async () => {
          isOwn = true
          const answer = await run()
          if (answer !== 'null' && currentView() === view) answers.set(key, answer)
          return answer
        })
        if (isOwn || shared !== 'null') return shared
      } catch (error) {
        if (isOwn || !(error instanceof NotYetError)) throw error
      }
      return run()
    },
  }
}
