import type { Tipset } from '../codec/tipset.ts'
import { backoffMs, ignore, type Runtime, sleep } from '../support/index.ts'
import type { UpstreamPool } from './pool.ts'
import type { Job } from './router.ts'
import type { Upstream } from './upstream/index.ts'
import { LATE_MS } from './upstream/recent-heads.ts'
import { TransportError } from './upstream/transport-error.ts'

const KEPT_HEADS = 8

/** Makes the jobs that read the head. Whichever node answers one leads from then on. */
export function createHeadJobs(pool: UpstreamPool): () => Job<Tipset> {
  /** The last heads that were given out, each the parent or a sibling of the next. */
  let given: Tipset[] = []
  let behindSince: number | undefined

  /** A late node may also know only some of a tipset's blocks, so it is the parents that are compared. */
  const isAncestor = (head: Tipset, newest: Tipset) =>
    head.height < newest.height && given.some(({ parentHash }) => [head.hash, head.parentHash].includes(parentHash))

  /** An ancestor of our head comes from a late node, and is no re-org. Only if that lasts has the chain gone back. */
  function newestWith(head: Tipset) {
    const newest = given.at(-1)
    if (newest && isAncestor(head, newest)) {
      behindSince ??= Date.now()
      if (Date.now() - behindSince < LATE_MS) return newest
    }
    behindSince = undefined
    if (head.hash === newest?.hash) return head
    const isNext = newest && [newest.hash, newest.parentHash].includes(head.parentHash)
    given = [...(isNext ? given.slice(1 - KEPT_HEADS) : []), head]
    return head
  }

  async function run(upstream: Upstream, justChecked: Tipset | undefined) {
    const isStandingIn = pool.leader() !== upstream
    const head = justChecked ?? (await upstream.readHead())
    if (pool.isForeign(upstream)) throw new TransportError('withheld', 'it is on another chain')
    if (isStandingIn) pool.setLeader(upstream)
    return newestWith(head)
  }

  return () => {
    const calledAt = Date.now()
    const before = new Set(pool.all.map((upstream) => upstream.observedHead()))
    /** A health check that the call had to wait for has read the head already. */
    function justChecked(upstream: Upstream) {
      const observedHead = upstream.observedHead()
      return observedHead && !before.has(observedHead) && observedHead.askedAt >= calledAt
        ? observedHead.head
        : undefined
    }
    return {
      method: 'ChainHead',
      weight: 'quick',
      from: 'leader',
      run: (upstream) => run(upstream, justChecked(upstream)),
    }
  }
}

const SUBSCRIBE = { id: 1, text: '{"jsonrpc":"2.0","id":1,"method":"Filecoin.ChainNotify","params":[]}' }
const TICK_MS = 250
const FIRST_NOTICE_MS = 10_000
/** A node that never gives notices is asked again this seldom at last. */
const MAX_RETRY_MS = 60_000
/** A socket is taken for dead if it says nothing for this long before and after the head is seen to move. */
const OVERDUE_MS = 2000

export interface HeadWatch {
  /** Whether notices are arriving, so that polling can rest. */
  isLive(): boolean
  stop(): void
}

/** Keeps a ChainNotify subscription on the leader. Notices only say when to read the head; their content is unused. */
export function watchHead(pool: UpstreamPool, runtime: Runtime, onChange: () => void): HeadWatch {
  const stopping = new AbortController()
  const { signal } = stopping
  let heardFrom: Upstream | undefined

  /** Listens until the socket fails or another node leads, and says whether any notice came. */
  async function listen(upstream: Upstream) {
    let dueAt = Date.now() + FIRST_NOTICE_MS
    let noticedAt: number | undefined
    const socket = upstream.openSocket((method) => {
      if (method !== 'xrpc.ch.val') return method === 'xrpc.ch.close' ? socket?.close() : undefined
      noticedAt = Date.now()
      dueAt = Number.POSITIVE_INFINITY
      heardFrom = upstream
      onChange()
    })
    if (!socket) return false
    signal.addEventListener('abort', socket.close)
    socket.ask(SUBSCRIBE).then((answer) => answer.includes('"error"') && socket.close(), ignore)

    const headHash = () => upstream.observedHead()?.head.hash
    while (!socket.isClosed() && pool.leader() === upstream && Date.now() < dueAt) {
      const before = headHash()
      await sleep(TICK_MS, signal)
      const isUnannounced = headHash() !== before && noticedAt && Date.now() - noticedAt > OVERDUE_MS
      if (isUnannounced) dueAt = Math.min(dueAt, Date.now() + OVERDUE_MS)
    }
    heardFrom = undefined
    signal.removeEventListener('abort', socket.close)
    socket.close()
    return noticedAt !== undefined
  }

  async function keepListening() {
    let failures = 0
    while (!signal.aborted) {
      const upstream = pool.leader()
      const hasWorked = upstream && (await listen(upstream).catch(ignore))
      if (hasWorked && !signal.aborted) {
        runtime.log.debug({ upstream: upstream.name }, 'ChainNotify has ended; polling until it is back')
        // The node may have been restarted, and as another.
        upstream.recheckIdentity()
        onChange()
      }
      failures = hasWorked || !upstream ? 0 : failures + 1
      const until = Date.now() + backoffMs(failures, TICK_MS, MAX_RETRY_MS)
      const isEarly = () => Date.now() < until || upstream?.bucket.pauseMs()
      do await sleep(TICK_MS, signal)
      while (isEarly() && pool.leader() === upstream && !signal.aborted)
    }
  }

  if (runtime.openSocket) void keepListening()
  return { isLive: () => heardFrom !== undefined && heardFrom === pool.leader(), stop: () => stopping.abort() }
}
