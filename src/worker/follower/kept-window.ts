import { FINALITY } from '../../chain/view.ts'
import type { Hex } from '../../codec/bytes.ts'
import { span } from '../../support/collections.ts'

const KEY = 'window'
/** Stands for the hash of an epoch that no re-org can reach. */
const FINAL: Hex = '0x'

interface Saved {
  oldest: number
  newest: number
  /** The block hashes of the newest epochs, newest first. */
  hashes: Hex[]
}

/** The epochs that the index covers, as one stored value. */
export function createSavedWindow(kv: SyncKvStorage) {
  const { oldest, newest, hashes } = kv.get<Saved>(KEY) ?? { oldest: 0, newest: -1, hashes: [] }
  const covered = new Map(span(oldest, newest).map((height) => [height, hashes[newest - height] ?? FINAL]))
  let savedAs = `${oldest}:${hashes[0]}`

  function save() {
    const newest = [...covered.keys()].reduce((a, b) => Math.max(a, b), -1)
    const oldest = newest + 1 - covered.size
    const state = `${oldest}:${covered.get(newest)}`
    if (state === savedAs) return
    const heights = span(Math.max(oldest, newest - FINALITY), newest).reverse()
    kv.put<Saved>(KEY, { oldest, newest, hashes: heights.map((height) => covered.get(height) ?? FINAL) })
    savedAs = state
  }

  return { covered, save }
}
