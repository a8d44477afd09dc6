import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { createMemoryIndex, pack } from '../../src/indexer/memory.ts'
import { span } from '../../src/support/index.ts'
import { DENSITY, newKey } from './keys.ts'

setFlagsFromString('--expose-gc')
const collectGarbage = runInNewContext('gc')

function bytesInUse() {
  // The second collection waits for the first to free its array buffers.
  for (const _ of span(1, 2)) collectGarbage()
  const { heapUsed, arrayBuffers } = process.memoryUsage()
  return heapUsed + arrayBuffers
}

/** The memory of a window at mainnet's density, with no room for older hashes. */
export function measureWindow(epochs: number) {
  const before = bytesInUse()
  const index = createMemoryIndex({ indexWindow: epochs, cacheMb: 16 })
  const keysOf = (kind) => span(1, DENSITY[kind]).map(newKey)
  for (const height of span(1, epochs)) {
    const hash = newKey().padEnd(66, '0')
    const keys = { hashes: keysOf('hashes'), logs: keysOf('logs'), accounts: keysOf('accounts') }
    index.add(pack({ height, hash, parent: hash, keys }))
  }
  return { bytes: bytesInUse() - before, index }
}
