import { z } from 'zod'
import { messageOf, type Runtime } from '../../support/index.ts'
import { MINUTE_MS, UNITS } from './quota.ts'
import type { Cost } from './usage.ts'

/** The part of a Store through which replicas share their budgets. */
export interface BudgetStore {
  get(key: string): Promise<Uint8Array | undefined>
  set(key: string, value: Uint8Array, ttlMs: number): Promise<void>
  add(key: string, amount: number, ttlMs: number): Promise<number>
}

const Limit = z.number().positive()
const Refusal = z.object({
  pausedUntil: z.number(),
  learnt: z
    .object({ requests: Limit.exactOptional(), calls: Limit.exactOptional(), windowMs: Limit, since: z.number() })
    .optional(),
})

/** What a replica knows after it has been refused. */
export type Refusal = z.output<typeof Refusal>

interface Listener {
  /** What the other replicas have sent in the last `overMs`. */
  onUse(cost: Cost, overMs: number): void
  onRefusal(refusal: Refusal): void
}

const SYNC_MS = 1000
const REFUSAL_TTL_MS = 3_600_000

/** Tells replicas of each other's use of one upstream. No call waits for it, and without the store each goes on alone. */
export function createBudgetSync(name: string, store: () => BudgetStore, listener: Listener, runtime: Runtime) {
  const refusalKey = `budget:${name}:refusal`
  let unsent = { minute: 0, requests: 0, calls: 0 }
  let known = { minute: 0, requests: 0, calls: 0 }
  let syncedAt = 0

  const currentMinute = () => Math.floor(Date.now() / MINUTE_MS)

  function inBackground(work: () => Promise<unknown>) {
    const report = (error: unknown) => runtime.log.debug({ error: messageOf(error) }, 'the budget was not shared')
    runtime.keepAlive(work().catch(report))
  }

  async function exchangeCounts(overMs: number) {
    const minute = currentMinute()
    const own = unsent.minute >= minute - 1 ? unsent : { requests: 0, calls: 0 }
    unsent = { minute, requests: 0, calls: 0 }
    if (known.minute !== minute) known = { ...unsent }
    const counted = known
    const others = UNITS.map(async (unit) => {
      counted[unit] += own[unit]
      const sum = await store().add(`budget:${name}:${unit}:${minute}`, own[unit], 2 * MINUTE_MS)
      const added = Math.max(0, sum - counted[unit])
      counted[unit] += added
      return added
    })
    const [requests = 0, calls = 0] = await Promise.all(others)
    if (calls) listener.onUse({ requests, calls }, overMs)
  }

  async function readRefusal() {
    const bytes = await store().get(refusalKey)
    if (bytes) listener.onRefusal(Refusal.parse(JSON.parse(new TextDecoder().decode(bytes))))
  }

  return {
    count(calls: number): void {
      const minute = currentMinute()
      if (unsent.minute < minute - 1) unsent = { minute, requests: 0, calls: 0 }
      unsent.requests++
      unsent.calls += calls
    },
    /** Does nothing more often than once a second. */
    sync(): void {
      const sinceMs = Date.now() - syncedAt
      if (sinceMs < SYNC_MS) return
      syncedAt = Date.now()
      inBackground(() => Promise.all([exchangeCounts(Math.min(sinceMs, syncedAt % MINUTE_MS)), readRefusal()]))
    },
    publish(refusal: Refusal): void {
      const bytes = new TextEncoder().encode(JSON.stringify(refusal))
      inBackground(async () => store().set(refusalKey, bytes, REFUSAL_TTL_MS))
    },
  }
}
