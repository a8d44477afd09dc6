import cluster from 'node:cluster'
import type { Store } from '../../store/index.ts'
import { createMemoryStore } from '../../store/memory.ts'

// Without Redis, a filter made through one process must still be found through another, so the primary keeps the records.

type Operation = Exclude<keyof Store, 'isCostly'>

interface StoreCall {
  storeCall: number
  operation: Operation
  args: unknown[]
}

interface StoreAnswer {
  storeAnswer: number
  result: unknown
}

export function hostStore(): void {
  const store = createMemoryStore()
  cluster.on('message', async (worker, message: StoreCall | object) => {
    if (!('storeCall' in message)) return
    const result: unknown = await Reflect.apply(store[message.operation], store, message.args)
    if (worker.isConnected()) worker.send({ storeAnswer: message.storeCall, result } satisfies StoreAnswer)
  })
}

/** The store that the primary hosts. A worker ends with its primary, so no call is left waiting. */
export function connectToStore(): Store {
  const waiting = new Map<number, (result: unknown) => void>()
  let calls = 0
  process.on('message', (message: StoreAnswer | object) => {
    if (!('storeAnswer' in message)) return
    waiting.get(message.storeAnswer)?.(message.result)
    waiting.delete(message.storeAnswer)
  })

  const remote =
    <T>(operation: Operation) =>
    (...args: unknown[]) =>
      new Promise<T>((resolve) => {
        waiting.set(++calls, (result) => resolve(result as T))
        process.send?.({ storeCall: calls, operation, args } satisfies StoreCall)
      })

  return { get: remote('get'), set: remote('set'), swap: remote('swap'), add: remote('add') }
}
