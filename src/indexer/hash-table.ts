/** The heights at which each transaction has been seen, on any branch, by the first 32 bits of its hash. */
export interface HashTable {
  add(height: number, prefixes: Uint32Array): void
  heightsOf(prefix: number): number[]
}

export type HashList = { height: number; prefixes: Uint32Array }

const MAX_LOAD = 0.8

/**
 * A multimap by open addressing, since a `Map` would take five times the memory. Past `capacity` hashes, the lists that
 * were added longest ago are forgotten, but none of a height that `isNeeded`.
 */
export function createHashTable(capacity: number, isNeeded: (height: number) => boolean): HashTable {
  const lists = new Map<string, HashList>()
  let keys = new Uint32Array(1)
  /** One more than the height, so that 0 is a free slot. */
  let values = new Uint32Array(1)
  let size = 0

  function insert(height: number, prefixes: Uint32Array) {
    for (const prefix of prefixes) {
      let at = prefix % keys.length
      while (values[at]) at = (at + 1) % keys.length
      keys[at] = prefix
      values[at] = height + 1
    }
  }

  /** Nothing is deleted from the slots. They are made again each time that they are full. */
  function makeRoom(more: number) {
    const goal = size + more > capacity ? capacity * 0.9 : size
    for (const [id, { height, prefixes }] of lists) {
      if (size <= goal || isNeeded(height)) continue
      lists.delete(id)
      size -= prefixes.length
    }
    const room = Math.max(1.1 * (size + more), Math.min(2 * (size + more), capacity))
    keys = new Uint32Array(Math.ceil(room / MAX_LOAD))
    values = new Uint32Array(keys.length)
    for (const { height, prefixes } of lists.values()) insert(height, prefixes)
  }

  return {
    add(height, prefixes) {
      const id = `${height}:${prefixes.reduce((sum, prefix) => sum + prefix, 0)}`
      if (!prefixes.length || lists.has(id)) return
      if (size + prefixes.length > MAX_LOAD * keys.length) makeRoom(prefixes.length)
      insert(height, prefixes)
      lists.set(id, { height, prefixes })
      size += prefixes.length
    },
    heightsOf(prefix) {
      const found = new Set<number>()
      for (let at = prefix % keys.length; values[at]; at = (at + 1) % keys.length)
        if (keys[at] === prefix) found.add((values[at] as number) - 1)
      return [...found]
    },
  }
}
