import { DurableObject } from 'cloudflare:workers'
import { createEntries, type Entries } from './entries.ts'

export type Operation = { [Name in OperationName]: [Name, ...Parameters<Entries[Name]>] }[OperationName]
type OperationName = 'get' | 'set' | 'swap' | 'add'

/** Stands for a value that did not fit in the answer, and has to be asked for again. */
export const POSTPONED = null
const MAX_ANSWER_BYTES = 4 * 1024 * 1024

/** One part of the shared store. It sets no alarm, and does nothing between calls. */
export class Shard extends DurableObject {
  readonly #entries = createEntries(this.ctx.storage)

  /** Runs the operations in order, and keeps the database within `maxBytes`. */
  run(operations: Operation[], maxBytes: number): (ReturnType<Entries[OperationName]> | typeof POSTPONED)[] {
    let answerBytes = 0
    const results = operations.map(([name, ...args]) => {
      if (name === 'get' && answerBytes > MAX_ANSWER_BYTES) return POSTPONED
      const result: ReturnType<Entries[OperationName]> = Reflect.apply(this.#entries[name], undefined, args)
      if (result instanceof Uint8Array) answerBytes += result.length
      return result
    })
    if (operations.some(([name]) => name !== 'get')) this.#entries.sweep(maxBytes)
    return results
  }
}
