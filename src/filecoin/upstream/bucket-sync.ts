import { z } from 'zod'
import { messageOf, type Runtime } from '../../support/index.ts'
import { type Cost, MINUTE_MS, type Quota, UNITS } from './quota.ts'

/** The part of a Store through which replicas share their buckets. */
export interface BucketStore {
  get(key: string): Promise<Uint8Array | undefined>
  set(key: string, value: Uint8Array, ttlMs: number): Promise<void>
  add(key: string, amount: number, ttlMs: number): Promise<number>
}

const Limit = z.number().positive()
const Pause = z.object({
  pausedUntil: z.number(),
  learnt: z
    .object({
      requests: Limit.exactOptional(),
      calls: Limit.exactOptional(),
      windowMs: Limit,
      since: z.number(),
      wasExpected: z.boolean().default(false),
    })
    .optional(),
})

/** What a replica knows after it has been refused. */
export type Pause = z.output<typeof Pause>

interface Listener {
  /** What the other replicas have sent in the last `overMs`. */
  onUse(cost: Cost, overMs: number): void
  onPause(pause: Pause): void
}

const SYNC_MS = { least: 1000, most: MINUTE_MS }
/** The part of the quota that a replica uses before it tells the others. Some stores bill by the command. */
const SYNC_SHARE = 0.05
const PAUSE_TTL_MS = 3_600_000
const NOTHING: Cost = { requests: 0, calls: 0 }

/** Tells replicas of each other's use of one upstream. No call waits for it, and without the store each goes on alone. */
export interface BucketSync {
  /** Counts a request of so many calls. */
  count(calls: number): void
  /** Does nothing unless an exchange is due. */
  sync(quota: Quota): void
  publish(pause: Pause): void
}

export function createBucketSync(
  name: string,
  store: () => BucketStore,
  listener: Listener,
  runtime: Runtime,
): BucketSync {
  const pauseKey = `budget:${name}:pause`
  let unsent = { minute: 0, requests: 0, calls: 0 }
  let known = { minute: 0, requests: 0, calls: 0 }
  let syncedAt = 0

  const currentMinute = () => Math.floor(Date.now() / MINUTE_MS)

  function inBackground(work: () => Promise<unknown>) {
    const report = (error: unknown) =>
      runtime.log.debug({ error: messageOf(error) }, 'the use of the quota was not shared')
    runtime.keepAlive(work().catch(report))
  }

  /** Adds to a minute's counters, and gives what the other replicas have added since they were last read. */
  async function exchange(counted: typeof known, own: Cost): Promise<Cost> {
    const others = UNITS.map(async (unit) => {
      counted[unit] += own[unit]
      const sum = await store().add(`budget:${name}:${unit}:${counted.minute}`, own[unit], 2 * MINUTE_MS)
      const added = Math.max(0, sum - counted[unit])
      counted[unit] += added
      return added
    })
    const [requests = 0, calls = 0] = await Promise.all(others)
    return { requests, calls }
  }

  async function exchangeCounts(sinceMs: number) {
    const minute = currentMinute()
    const own = unsent.minute >= minute - 1 ? unsent : NOTHING
    unsent = { minute, ...NOTHING }
    const last = known.minute === minute - 1 ? known : undefined
    if (known.minute !== minute) known = { ...unsent }
    const overMs = last ? sinceMs : Math.min(sinceMs, Date.now() % MINUTE_MS)
    // The others went on adding to the last minute's counters after this replica had read them.
    const [now, before] = await Promise.all([exchange(known, own), last ? exchange(last, NOTHING) : NOTHING])
    const others = { requests: now.requests + before.requests, calls: now.calls + before.calls }
    if (others.calls) listener.onUse(others, overMs)
  }

  async function readPause() {
    const bytes = await store().get(pauseKey)
    if (bytes) listener.onPause(Pause.parse(JSON.parse(new TextDecoder().decode(bytes))))
  }

  /** A window shorter than a minute is judged by what a minute allows. */
  function hasUsedShare(quota: Quota) {
    const share = SYNC_SHARE * Math.max(1, MINUTE_MS / quota.windowMs)
    return UNITS.some((unit) => unsent[unit] >= share * (quota[unit] ?? Infinity))
  }

  return {
    count(calls) {
      const minute = currentMinute()
      if (unsent.minute < minute - 1) unsent = { minute, requests: 0, calls: 0 }
      unsent.requests++
      unsent.calls += calls
    },
    sync(quota) {
      const sinceMs = Date.now() - syncedAt
      if (sinceMs < (hasUsedShare(quota) ? SYNC_MS.least : SYNC_MS.most)) return
      syncedAt = Date.now()
      inBackground(() => Promise.all([exchangeCounts(sinceMs), readPause()]))
    },
    publish(pause) {
      const bytes = new TextEncoder().encode(JSON.stringify(pause))
      inBackground(async () => store().set(pauseKey, bytes, PAUSE_TTL_MS))
    },
  }
}
