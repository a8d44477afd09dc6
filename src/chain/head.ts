import type { Round } from '../codec/tipset.ts'
import type { HeadWatch } from '../filecoin/index.ts'
import { coalesce, createLimiter, type Requester, TIP } from '../limits/index.ts'
import { ignore, messageOf, sleep } from '../support/index.ts'
import type { ChainContext } from './context.ts'
import { createViews, type View } from './view.ts'

const REFRESH_GAP_MS = 20
/** Even with ChainNotify the head is polled now and then, in case the socket has gone quiet. */
const QUIET_POLL_MS = 5000
/** While the head is followed, requests do not wait for a poll that is merely late. */
const LATE_POLL_MS = 2000

export interface Head {
  /** The view at the head, asking the node only if the last answer is too old to trust. */
  current(): Promise<View>
  /** The same, if it takes no asking. */
  peek(): View | undefined
  /** The view at a head that the node reported after this call, or under a quota at one that should still be the newest. */
  refresh(): Promise<View>
  /** The last view seen, however old. */
  lastSeen(): View | undefined
  /** Views may be skipped when heads come quickly. Returns a function that ends the listening. */
  onChange(listener: (view: View) => void): () => void
  /** Waits until the view is another than this, for `ms` at most. */
  sleepAt(seen: View | undefined, ms: number, signal: AbortSignal): Promise<void>
  /** Keeps the head current in the background until the signal aborts. */
  follow(signal: AbortSignal): Promise<void>
}

export function createHead(context: ChainContext): Head {
  const { node, runtime, settings } = context
  const firstView = createViews(context)
  const listeners = new Set<(view: View) => void>()
  let view: View | undefined
  let checked = { askedAt: 0, at: 0 }
  let noticedAt = -Infinity
  let watch: HeadWatch | undefined

  const read = coalesce(runtime, REFRESH_GAP_MS, async () => {
    const askedAt = Date.now()
    const head = await node.call('ChainHead')
    const next = view?.head.hash === head.hash ? view : await (view ? view.advance(head) : firstView(head))
    const hasChanged = next !== view
    view = next
    checked = { askedAt, at: Date.now() }
    if (hasChanged) for (const listener of listeners) listener(next)
    return next
  })

  const schedule = () => view && node.headSchedule(view.head, checked.askedAt)
  const isNoticed = () => noticedAt > checked.askedAt

  function pollAt() {
    const planned = schedule()
    const isLive = watch?.isLive()
    if (!planned) return checked.at + (isLive ? Math.max(QUIET_POLL_MS, settings.pollMs) : settings.pollMs)
    return isNoticed() ? planned.noticeAt : planned.pollAt + (isLive ? QUIET_POLL_MS : 0)
  }

  const peek = () => (Date.now() < pollAt() + (watch ? LATE_POLL_MS : 0) ? view : undefined)

  const refresh = async () => (view && !isNoticed() && Date.now() < (schedule()?.freshUntil ?? 0) ? view : read())

  async function current() {
    try {
      return peek() ?? (await read())
    } catch (error) {
      // This read may itself be the one that the provider refuses.
      const last = peek()
      if (last) return last
      throw error
    }
  }

  const isDue = () => (!watch?.isLive() && !schedule()) || Date.now() >= pollAt()

  function onNotice() {
    noticedAt = Date.now()
    if (!schedule() || isDue()) read().catch(ignore)
  }

  /** Under a quota it wakes when the next poll is due, so as not to be later than it must. */
  function restMs() {
    const dueMs = schedule() ? pollAt() - Date.now() : 0
    return dueMs > 0 ? Math.min(dueMs, settings.pollMs) : settings.pollMs
  }

  async function follow(signal: AbortSignal) {
    watch = node.watchHead(onNotice)
    let problem: string | undefined
    for (; !signal.aborted; await sleep(restMs(), signal)) {
      if (!isDue()) continue
      try {
        await read()
        if (problem) runtime.log.info({}, 'following the head again')
        problem = undefined
      } catch (error) {
        if (!problem && !signal.aborted) runtime.log.warn({ error: messageOf(error) }, 'cannot follow the head')
        problem = messageOf(error)
      }
    }
    watch.stop()
    watch = undefined
  }

  async function sleepAt(seen: View | undefined, ms: number, signal: AbortSignal) {
    if (seen !== view || signal.aborted) return
    const woken = new AbortController()
    const wake = () => woken.abort()
    listeners.add(wake)
    signal.addEventListener('abort', wake)
    await sleep(ms, woken.signal)
    listeners.delete(wake)
    signal.removeEventListener('abort', wake)
  }

  return {
    sleepAt,
    current,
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

/** So many of the newest epochs hold what wallets and subscribers are waiting for. */
const TIP_EPOCHS = 5

export type ColdReads = <T>(
  round: Round,
  requester: Requester,
  read: (requester: Requester) => Promise<T>,
) => Promise<T>

/** Bounds the tipsets that are being read from the node, each of which takes about a megabyte. The tip never queues. */
export function limitColdReads({ settings, runtime }: ChainContext, head: Head): ColdReads {
  const limiter = createLimiter(runtime, Math.max(32, Math.floor(settings.cacheMb / 4)), { spare: 4 })
  return (round, requester, read) => {
    const isTip = round.height > (head.lastSeen()?.latest.height ?? round.height) - TIP_EPOCHS
    return isTip ? read(TIP) : limiter.run(() => read(requester), requester)
  }
}
