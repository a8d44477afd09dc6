import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { createHashTable, createKeyTable, packKeys } from '../../src/indexer/table.ts'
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
  const tables = { hashes: createHashTable(0, () => true), keys: createKeyTable(epochs, Number.POSITIVE_INFINITY) }
  const keysOf = (kind) => span(1, DENSITY[kind]).map(newKey)
  for (const height of span(1, epochs)) {
    const hash = newKey().padEnd(66, '0')
    tables.hashes.add({ hash, height }, keysOf('hashes'))
    tables.keys.add({ hash, height, keys: { logs: packKeys(keysOf('logs')), accounts: packKeys(keysOf('accounts')) } })
  }
  return { bytes: bytesInUse() - before, tables }
}
