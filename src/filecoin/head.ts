import type { Tipset } from '../codec/tipset.ts'
import { backoffMs, ignore, type Runtime, sleep } from '../support/index.ts'
import type { UpstreamPool } from './pool.ts'
import type { RoutedCall } from './router.ts'
import type { Upstream } from './upstream/index.ts'
import { TransportError } from './upstream/transport-error.ts'

/** One URL may be several nodes, of which one learns of a tipset up to this much later than another. */
const LATE_MS = 5000
const KEPT_HEADS = 8

export interface HeadReader {
  /** A call that reads the head. Whichever node answers it leads from then on. */
  call(): RoutedCall<Tipset>
  /** Until when "not found" may only mean "not yet", for a call with these arguments. */
  settledAt(args: readonly unknown[]): number
}

/** The tipsets that a call names, by a key or whole, each as its first block. */
function blocksNamedIn(args: readonly unknown[]): string[] {
  const keys = args.map((arg) => (arg as Partial<Tipset> | undefined)?.key ?? arg)
  return keys.flatMap((key) => (Array.isArray(key) && typeof key[0] === 'string' ? key[0] : []))
}

export function createHeadReader(pool: UpstreamPool): HeadReader {
  /** The last heads that were given out, each the parent or a sibling of the next. */
  let given: { head: Tipset; settledAt: number }[] = []
  let behindSince: number | undefined

  /** A late node may also know only some of a tipset's blocks, so it is the parents that are compared. */
  const isAncestor = (old: Tipset, newest: Tipset) =>
    old.height < newest.height && given.some(({ head }) => [old.hash, old.parentHash].includes(head.parentHash))

  /** An ancestor of our head comes from a late node, and is no re-org. Only if that lasts has the chain gone back. */
  function newestWith(head: Tipset, epochMs: number) {
    const newest = given.at(-1)?.head
    if (newest && isAncestor(head, newest)) {
      behindSince ??= Date.now()
      if (Date.now() - behindSince < LATE_MS) return newest
    }
    behindSince = undefined
    if (head.hash === newest?.hash) return head
    const isNext = newest && [newest.hash, newest.parentHash].includes(head.parentHash)
    // Of the first head that is seen, only the clock tells whether it is new.
    const isNew = newest || Date.now() < 1000 * head.timestamp + epochMs
    given = [...(isNext ? given.slice(1 - KEPT_HEADS) : []), { head, settledAt: isNew ? Date.now() + LATE_MS : 0 }]
    return head
  }

  function call(): RoutedCall<Tipset> {
    const calledAt = Date.now()
    const before = new Set(pool.all.map((upstream) => upstream.observedHead()))
    async function run(upstream: Upstream) {
      const wasLeader = pool.leader() === upstream
      // A health check that the call had to wait for has read the head already.
      const observed = upstream.observedHead()
      const isJustChecked = observed && !before.has(observed) && observed.askedAt >= calledAt
      const head = isJustChecked ? observed.head : await upstream.readHead()
      if (pool.isForeign(upstream)) throw new TransportError('withheld', 'it is on another chain')
      if (!wasLeader) pool.setLeader(upstream)
      return newestWith(head, 1000 * (upstream.identity()?.params.BlockDelaySecs ?? 0))
    }
    return { method: 'ChainHead', weight: 'quick', from: 'leader', run }
  }

  function settledAt(args: readonly unknown[]) {
    const named = blocksNamedIn(args)
    const isNamed = ({ key, parentKey }: Tipset) => [...key, ...parentKey].some((block) => named.includes(block))
    // A bare CID may be a part of any tipset's state.
    return Math.max(0, ...given.filter(({ head }) => !named.length || isNamed(head)).map((one) => one.settledAt))
  }

  return { call, settledAt }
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
      if (method === 'xrpc.ch.close') socket?.close()
      if (method !== 'xrpc.ch.val') return
      noticedAt = Date.now()
      dueAt = Infinity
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
