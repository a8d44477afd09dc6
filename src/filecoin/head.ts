import type { Tipset } from '../codec/tipset.ts'
import { backoffMs, ignore, type Runtime, sleep, within } from '../support/index.ts'
import type { UpstreamPool } from './pool.ts'
import type { Job } from './router.ts'
import type { Upstream } from './upstream/index.ts'
import { TransportError } from './upstream/transport-error.ts'

/** How long a new leader gets to reach the height that the last one had given out. */
const CATCH_UP_MS = 2000
const CATCH_UP_STEP_MS = 400

/** Makes the jobs that read the head. Whichever node answers one leads from then on. */
export function createHeadJobs(pool: UpstreamPool): () => Job<Tipset> {
  let last: { upstream: Upstream; height: number } | undefined

  async function read(upstream: Upstream) {
    const head = await upstream.readHead()
    if (pool.isForeign(upstream)) throw new TransportError('withheld', 'it is on another chain')
    return head
  }

  async function run(upstream: Upstream, justChecked: Tipset | undefined) {
    const isStandingIn = pool.leader() !== upstream
    let head = justChecked ?? (await read(upstream))
    const isBehind = () => last && last.upstream !== upstream && head.height < last.height
    for (let waited = 0; isBehind() && waited < CATCH_UP_MS; waited += CATCH_UP_STEP_MS) {
      await sleep(CATCH_UP_STEP_MS)
      head = await read(upstream)
    }
    last = { upstream, height: head.height }
    if (isStandingIn) pool.setLeader(upstream)
    return head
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
      await within(TICK_MS, socket.closed)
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
      const isEarly = () => Date.now() < until || upstream?.budget.backgroundWaitMs('poll')
      do await sleep(TICK_MS, signal)
      while (isEarly() && pool.leader() === upstream && !signal.aborted)
    }
  }

  if (runtime.openSocket) void keepListening()
  return { isLive: () => heardFrom !== undefined && heardFrom === pool.leader(), stop: () => stopping.abort() }
}
