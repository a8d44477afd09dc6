import type { Tipset } from '../../codec/tipset.ts'

/** One URL may be several nodes, of which one learns of a tipset up to this much later than another. */
export const LATE_MS = 5000
const KEPT = 8

/** The heads that one URL has lately reported. */
export interface RecentHeads {
  record(head: Tipset, epochMs: number): void
  /** Until when "not found" may only mean "not yet", for a call with these arguments. */
  settledAt(args: readonly unknown[]): number
}

/** The tipsets that a call names, by a key or whole, each as its first block. */
function blocksNamedIn(args: readonly unknown[]): string[] {
  const keys = args.map((arg) => (arg as Partial<Tipset> | undefined)?.key ?? arg)
  return keys.flatMap((key) => (Array.isArray(key) && typeof key[0] === 'string' ? key[0] : []))
}

export function createRecentHeads(): RecentHeads {
  let seen: { head: Tipset; settledAt: number }[] = []

  return {
    record(head, epochMs) {
      const last = seen.at(-1)?.head
      if (last?.hash === head.hash) return
      // Of the first head that is seen, only the clock tells whether it is new.
      const isNew = last !== undefined || Date.now() < 1000 * head.timestamp + epochMs
      seen = [...seen.slice(1 - KEPT), { head, settledAt: isNew ? Date.now() + LATE_MS : 0 }]
    },
    settledAt(args) {
      const named = blocksNamedIn(args)
      const isNamed = ({ key, parentKey }: Tipset) => [...key, ...parentKey].some((block) => named.includes(block))
      // A bare CID may be a part of any tipset's state.
      return Math.max(0, ...seen.filter(({ head }) => !named.length || isNamed(head)).map((one) => one.settledAt))
    },
  }
}
