import { LRUCache } from 'lru-cache'
import { equals } from 'multiformats/bytes'
import type { Store } from './index.ts'

const ENTRY_OVERHEAD = 300

/** A store for one process. When it is full, the records that were used longest ago go first. */
export function createMemoryStore(maxBytes = 32 * 1024 * 1024): Store {
  const records = new LRUCache<string, { value: Uint8Array | number; expiresAt: number }>({
    maxSize: maxBytes,
    sizeCalculation: ({ value }, key) => ENTRY_OVERHEAD + key.length + (typeof value === 'number' ? 0 : value.length),
  })

  function live(key: string) {
    const record = records.get(key)
    return record && record.expiresAt > Date.now() ? record : undefined
  }

  function read(key: string) {
    const value = live(key)?.value
    return typeof value === 'number' ? undefined : value
  }

  function write(key: string, value: Uint8Array | undefined, ttlMs: number) {
    if (value) records.set(key, { value, expiresAt: Date.now() + ttlMs })
    else records.delete(key)
  }

  return {
    get: async (key) => read(key),
    set: async (key, value, ttlMs) => write(key, value, ttlMs),
    async swap(key, expected, next, ttlMs) {
      const current = read(key)
      const matches = current && expected ? equals(current, expected) : current === expected
      if (matches) write(key, next, ttlMs)
      return matches
    },
    async add(key, amount, ttlMs) {
      const { value, expiresAt } = live(key) ?? { value: 0, expiresAt: Date.now() + ttlMs }
      const sum = Number(value) + amount
      records.set(key, { value: sum, expiresAt })
      return sum
    },
  }
}
