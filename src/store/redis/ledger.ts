import { span } from '../../support/lists.ts'
import { jsonFormat } from '../format.ts'
import type { KeyPrefix } from '../store.ts'
import { isWrongType, type Link } from './link.ts'
import { type Range, union } from './ranges.ts'
import { SWAP } from './records.ts'
import { seal, unseal } from './seal.ts'

/** Enough that eviction, or the loss of a cluster's shard, is unlikely to take them all. */
const COPIES = span(0, 7)

const format = jsonFormat<Range[]>()

export type Ledger = ReturnType<typeof createLedger>

/** The record of which heights have been filled. A process never forgets what it has once read there. */
export function createLedger(keyPrefix: KeyPrefix) {
  let filled: Range[] = []

  const keyOf = async (copy: number) => `${await keyPrefix()}index:filled:${copy}`

  async function readCopy(link: Link, key: string) {
    const sealed = (await link.send('get', key).catch((error) => {
      if (!isWrongType(error)) throw error
    })) as Uint8Array | undefined
    const bytes = sealed && (await unseal(key, sealed))
    if (bytes) filled = union([...filled, ...format.decode(bytes)])
    return sealed ?? ''
  }

  async function extendCopy(link: Link, key: string, range: Range) {
    for (let isWritten = false; !isWritten; ) {
      const held = await readCopy(link, key)
      const next = await seal(key, format.encode(union([...filled, range])))
      isWritten = (await link.run(SWAP, [key], held, next, '')) === 1
    }
  }

  return {
    filled: (): readonly Range[] => filled,
    /** Learns what it can from the copies within reach. */
    async refresh(link: Link): Promise<void> {
      await Promise.allSettled(COPIES.map(async (copy) => readCopy(link, await keyOf(copy))))
    },
    async extend(link: Link, range: Range): Promise<void> {
      await Promise.all(COPIES.map(async (copy) => extendCopy(link, await keyOf(copy), range)))
    },
  }
}
