/** Where the time of one call went. Waits of one name that overlap count once. */
export class Timeline {
  /** Whose call it is, until it is answered. Work that outlives the call is nobody's. */
  client: string | undefined
  /** Made at the first wait, since most calls have none. */
  #waits: Map<string, { open: number; since: number; ms: number }> | undefined

  /** Gives the function that ends the wait. */
  begin(name: string): () => void {
    this.#waits ??= new Map()
    const wait = this.#waits.get(name) ?? { open: 0, since: 0, ms: 0 }
    this.#waits.set(name, wait)
    if (!wait.open++) wait.since = performance.now()
    return () => {
      if (!--wait.open) wait.ms += performance.now() - wait.since
    }
  }

  /** Whole milliseconds by name, the longest first. */
  totals(): Record<string, number> {
    const now = performance.now()
    const totals = [...(this.#waits ?? [])].map(([name, { open, since, ms }]) => {
      return [name, Math.round(open ? ms + now - since : ms)] as const
    })
    return Object.fromEntries(totals.filter(([, ms]) => ms > 0).sort(([, a], [, b]) => b - a))
  }
}

/** The part of an AsyncLocalStorage by which a wait finds the call that it holds up. */
export interface Timelines {
  run<T>(timeline: Timeline, work: () => T): T
  getStore(): Timeline | undefined
}

/** Counts a wait against the call on whose behalf the code runs, if any. */
export function timed<T>({ timelines }: { timelines?: Timelines }, name: string, wait: Promise<T>): Promise<T> {
  const end = timelines?.getStore()?.begin(name)
  if (end) wait.then(end, end)
  return wait
}
