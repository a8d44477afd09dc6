/** Counts the calls that a fake node answers. A subscription to ChainNotify is no call. */
export function createCallCounter() {
  const calls = new Map<string, number>()
  return {
    count(method: string) {
      if (method !== 'Filecoin.ChainNotify') calls.set(method, (calls.get(method) ?? 0) + 1)
    },
    /** The number of calls by method since the last time this was asked. */
    takeCalls() {
      const taken = Object.fromEntries(calls)
      calls.clear()
      return taken
    },
  }
}
