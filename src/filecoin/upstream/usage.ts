import { MINUTE_MS, type Quota, UNITS, type Unit } from './quota.ts'

export type Cost = Record<Unit, number>
export type Usage = ReturnType<typeof createUsage>

/** Uses that are close in time share an entry, so that a window never has more than this many. */
const ENTRIES = 240

/** What has lately been sent to one upstream. `windowMs` says how long that matters. */
export function createUsage(windowMs: () => number) {
  const entries: (Cost & { at: number })[] = []
  const since = (start: number) => entries.filter(({ at }) => at >= start)

  return {
    /** Returns a function that takes back a part which was refused. */
    add({ requests, calls }: Cost): (refused: Cost) => void {
      const now = Date.now()
      while (entries[0] && entries[0].at < now - Math.max(MINUTE_MS, windowMs())) entries.shift()
      const last = entries.at(-1)
      const entry = last && now - last.at < windowMs() / ENTRIES ? last : { at: now, requests: 0, calls: 0 }
      if (entry !== last) entries.push(entry)
      entry.requests += requests
      entry.calls += calls
      return (refused) => {
        for (const unit of UNITS) entry[unit] -= refused[unit]
      }
    },
    /** The sum from `start` on, and when its first part was sent. */
    total(start: number): Cost & { firstAt: number | undefined } {
      const counted = since(start)
      const sum = (unit: Unit) => counted.reduce((total, entry) => total + entry[unit], 0)
      return { requests: sum('requests'), calls: sum('calls'), firstAt: counted.find(({ calls }) => calls > 0)?.at }
    },
    /** When all that was sent would have been through, had it gone evenly at that share of the quota: a leaky bucket. */
    drainedAt(quota: Quota, share: number): number {
      const counted = since(Date.now() - quota.windowMs)
      const times = UNITS.map((unit) => {
        const msEach = quota.windowMs / (share * (quota[unit] ?? Number.POSITIVE_INFINITY))
        return counted.reduce((time, entry) => Math.max(time, entry.at) + entry[unit] * msEach, 0)
      })
      return Math.max(...times)
    },
  }
}
