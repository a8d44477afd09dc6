import type { NodeError } from '../errors.ts'

/** How long it is remembered that a node lacks something. */
const MEMORY_MS = 60_000

export type Abilities = ReturnType<typeof createAbilities>

/** What has been learnt of one node, by method. */
export function createAbilities() {
  const lacks = new Map<string, { error: NodeError; until: number }>()
  const shortfalls = new Map<string, number>()
  const offered = new Set<string>()

  return {
    /** The error that the method would give, if the node lately said that it is absent or not allowed. */
    lack(method: string): NodeError | undefined {
      const lack = lacks.get(method)
      return lack && lack.until > Date.now() ? lack.error : undefined
    },
    noteLack(method: string, error: NodeError): void {
      lacks.set(method, { error, until: Date.now() + MEMORY_MS })
      offered.delete(method)
    },
    offers: (method: string): boolean => offered.has(method),
    noteAnswer: (method: string): unknown => offered.add(method),
    /** When another node last gave what this one could not, such as events or old state; 0 if not lately. */
    fellShortAt(method: string): number {
      const at = shortfalls.get(method) ?? 0
      return Date.now() - at < MEMORY_MS ? at : 0
    },
    noteShortfall: (method: string): unknown => shortfalls.set(method, Date.now()),
    /** A node that comes back may have been given other settings. */
    forgetLacks: (): void => lacks.clear(),
  }
}
