import type { NodeError } from '../errors.ts'

/** How long it is remembered that a node lacks something. */
const MEMORY_MS = 60_000
/** Asking again costs a request, so each time that a method is found barred it is remembered twice as long. */
const MAX_MEMORY_MS = 8 * MEMORY_MS

/** What has been learnt of one node, by method. */
export interface Capabilities {
  /** The error that the method would give, if the node lately said that it is absent or not allowed. */
  unsupported(method: string): NodeError | undefined
  recordUnsupported(method: string, error: NodeError): void
  /** For a node that comes back, and may have been given other settings. */
  forgetUnsupported(): void
  offers(method: string): boolean
  recordAnswer(method: string): void
  /** When another node last gave what this one could not, such as events or old state; 0 if not lately. */
  lastMissAt(method: string): number
  recordMiss(method: string): void
}

export function createCapabilities(): Capabilities {
  const unsupportedMethods = new Map<string, { error: NodeError; until: number; ms: number }>()
  const misses = new Map<string, number>()
  const offered = new Set<string>()

  return {
    unsupported(method) {
      const unsupported = unsupportedMethods.get(method)
      return unsupported && unsupported.until > Date.now() ? unsupported.error : undefined
    },
    recordUnsupported(method, error) {
      const last = unsupportedMethods.get(method)
      if (last && last.until > Date.now()) return
      const ms = last ? Math.min(2 * last.ms, MAX_MEMORY_MS) : MEMORY_MS
      unsupportedMethods.set(method, { error, until: Date.now() + ms, ms })
      offered.delete(method)
    },
    offers: (method) => offered.has(method),
    recordAnswer(method) {
      offered.add(method)
      unsupportedMethods.delete(method)
    },
    lastMissAt(method) {
      const at = misses.get(method) ?? 0
      return Date.now() - at < MEMORY_MS ? at : 0
    },
    recordMiss: (method) => misses.set(method, Date.now()),
    forgetUnsupported: () => unsupportedMethods.clear(),
  }
}
