import type { HeadWatch } from '../filecoin/index.ts'
import { coalesce, ignore, messageOf, sleep } from '../support/index.ts'
import type { ChainContext } from './context.ts'
import { createViews, type View } from './view.ts'

const REFRESH_GAP_MS = 20
/** Even with ChainNotify the head is polled now and then, in case the socket has gone quiet. */
const QUIET_POLL_MS = 5000

export interface Head {
  /** The view at the head, asking the node only if the last answer is too old to trust. */
  current(): Promise<View>
  /** The same, if it takes no asking. */
  peek(): View | undefined
  /** The view at a head that the node reported after this call. */
  refresh(): Promise<View>
  /** The last view seen, however old. */
  lastSeen(): View | undefined
  /** Views may be skipped when heads come quickly. Returns a function that ends the listening. */
  onChange(listener: (view: View) => void): () => void
  /** Keeps the head current in the background until the signal aborts. */
  follow(signal: AbortSignal): Promise<void>
}

export function createHead(context: ChainContext): Head {
  const { node, runtime, settings } = context
  const firstView = createViews(context)
  const listeners = new Set<(view: View) => void>()
  let view: View | undefined
  let checkedAt = 0
  let watch: HeadWatch | undefined

  const refresh = coalesce(runtime, REFRESH_GAP_MS, async () => {
    const head = await node.call('ChainHead')
    const next = view?.head.hash === head.hash ? view : await (view ? view.advance(head) : firstView(head))
    const hasChanged = next !== view
    view = next
    checkedAt = Date.now()
    if (hasChanged) for (const listener of listeners) listener(next)
    return next
  })

  const pollMs = () => (watch?.isLive() ? Math.max(QUIET_POLL_MS, settings.pollMs) : settings.pollMs)

  /** While the head is followed, requests do not wait for a poll that is merely late. */
  const peek = () => (Date.now() - checkedAt < (watch ? pollMs() + 2000 : settings.pollMs) ? view : undefined)

  async function follow(signal: AbortSignal) {
    watch = node.watchHead(() => refresh().catch(ignore))
    let problem: string | undefined
    while (!signal.aborted) {
      try {
        if (!watch.isLive() || Date.now() - checkedAt >= pollMs()) await refresh()
        if (problem) runtime.log.info({}, 'following the head again')
        problem = undefined
      } catch (error) {
        if (!problem && !signal.aborted) runtime.log.warn({ error: messageOf(error) }, 'cannot follow the head')
        problem = messageOf(error)
      }
      await sleep(settings.pollMs, signal)
    }
    watch.stop()
    watch = undefined
  }

  return {
    current: async () => peek() ?? refresh(),
    peek,
    refresh,
    lastSeen: () => view,
    onChange(listener) {
      listeners.add(listener)
      return () => listeners.delete(listener)
    },
    follow,
  }
}
