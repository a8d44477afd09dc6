/** A multimap from prefixes to heights, by open addressing. A `Map` would take five times the memory. */
function createSlots(room: number) {
  const count = Math.ceil(1.25 * room) + 1
  const prefixes = new Uint32Array(count)
  /** One more than the height, so that 0 is a free slot. */
  const heights = new Uint32Array(count)

  return {
    room,
    add(prefix: number, height: number): void {
      let at = prefix % count
      while (heights[at]) at = (at + 1) % count
      prefixes[at] = prefix
      heights[at] = height + 1
    },
    get(prefix: number): number[] {
      const found = []
      for (let at = prefix % count; heights[at]; at = (at + 1) % count)
        if (prefixes[at] === prefix) found.push((heights[at] as number) - 1)
      return found
    },
  }
}

/** The heights at which each transaction has been seen, on any branch, by the first 32 bits of its hash. */
export interface HashTable {
  add(height: number, prefixes: Uint32Array): void
  heightsOf(prefix: number): number[]
}

/** Past `capacity` hashes, the lists that were added longest ago are forgotten, but none of a height that `isNeeded`. */
export function createHashTable(capacity: number, isNeeded: (height: number) => boolean): HashTable {
  const lists = new Map<string, { height: number; prefixes: Uint32Array }>()
  let slots = createSlots(0)
  let size = 0

  /** Nothing is deleted from the slots. They are made again each time that they are full. */
  function makeRoom(more: number) {
    const goal = size + more > capacity ? capacity * 0.9 : size
    for (const [id, { height, prefixes }] of lists) {
      if (size <= goal) break
      if (isNeeded(height)) continue
      lists.delete(id)
      size -= prefixes.length
    }
    const needed = size + more
    slots = createSlots(Math.max(1.1 * needed, Math.min(2 * needed, capacity)))
    for (const { height, prefixes } of lists.values()) for (const prefix of prefixes) slots.add(prefix, height)
  }

  return {
    add(height, prefixes) {
      const id = `${height}:${prefixes.reduce((sum, prefix) => sum + prefix, 0)}`
      if (!prefixes.length || lists.has(id)) return
      if (size + prefixes.length > slots.room) makeRoom(prefixes.length)
      for (const prefix of prefixes) slots.add(prefix, height)
      lists.set(id, { height, prefixes })
      size += prefixes.length
    },
    heightsOf: (prefix) => [...new Set(slots.get(prefix))],
  }
}
