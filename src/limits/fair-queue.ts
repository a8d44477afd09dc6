import type { Requester } from './requester.ts'

/** Each client has a lane, and so have the tip and the background. */
export const laneOf = ({ priority, client = '' }: Requester): string => (priority === 'client' ? client : priority)

/** First in, first out within a lane, and round robin between lanes. */
export class FairQueue<T> {
  readonly #lanes = new Map<string, Set<T>>()
  size = 0

  /** The lanes that have items, with the one that has waited longest first. */
  lanes = (): string[] => [...this.#lanes.keys()]

  sizeOf = (lane: string): number => this.#lanes.get(lane)?.size ?? 0

  push(lane: string, item: T): void {
    this.#lanes.set(lane, (this.#lanes.get(lane) ?? new Set<T>()).add(item))
    this.size++
  }

  /** Takes the first item of a lane that has one, and moves the lane to the back. */
  shift(lane: string): T {
    const items = this.#lanes.get(lane) as Set<T>
    const [first] = items
    this.#lanes.delete(lane)
    this.#lanes.set(lane, items)
    this.delete(lane, first as T)
    return first as T
  }

  delete(lane: string, item: T): void {
    if (this.#lanes.get(lane)?.delete(item)) this.size--
    if (!this.sizeOf(lane)) this.#lanes.delete(lane)
  }
}
