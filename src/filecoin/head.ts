import type { Tipset } from '../codec/tipset.ts'
import { sleep } from '../support/time.ts'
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
