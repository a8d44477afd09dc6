import { type Cost, MINUTE_MS, partOf, type Quota, UNITS } from './quota.ts'

/** The tokens that have lately been taken. Each comes back one window later, which suits a fixed window and a sliding one. */
export interface Ledger {
  /** Returns a function that takes back a part which was refused. */
  add(cost: Cost): (refused: Cost) => void
  /** The sum from `start` on, and when its first part was taken. */
  total(start: number): Cost & { firstAt: number | undefined }
  /** How long until what was taken from `start` on is no more than that part of the quota. */
  msUntilDown(quota: Quota, part: number, start?: number): number
}

/** Uses that are close in time share an entry, so that a window never has more than this many. */
const ENTRIES = 240

export function createLedger(windowMs: () => number): Ledger {
  const entries: (Cost & { at: number })[] = []
  const since = (start: number) => entries.filter(({ at }) => at >= start)

  return {
    add(cost) {
      const now = Date.now()
      while (entries[0] && entries[0].at < now - Math.max(MINUTE_MS, windowMs())) entries.shift()
      const last = entries.at(-1)
      const entry = last && now - last.at < windowMs() / ENTRIES ? last : { at: now, requests: 0, calls: 0 }
      if (entry !== last) entries.push(entry)
      for (const unit of UNITS) entry[unit] += cost[unit]
      return (refused) => {
        for (const unit of UNITS) entry[unit] -= refused[unit]
      }
    },
    total(start) {
      const counted = since(start)
      const [requests = 0, calls = 0] = UNITS.map((unit) => counted.reduce((sum, entry) => sum + entry[unit], 0))
      return { requests, calls, firstAt: counted.find((entry) => entry.calls > 0)?.at }
    },
    msUntilDown(quota, part, start = 0) {
      const kept = { requests: 0, calls: 0 }
      for (const entry of since(start).reverse()) {
        for (const unit of UNITS) kept[unit] += entry[unit]
        // An entry also holds what was taken a moment after it began.
        const backAt = entry.at + quota.windowMs * (1 + 1 / ENTRIES)
        if (partOf(quota, kept) > part) return Math.max(0, backAt - Date.now())
      }
      return 0
    },
  }
}
