import { blockHash } from '../../src/codec/dialect.ts'
import { logKeys } from '../../src/indexer/keys.ts'
import { without } from '../../src/indexer/ranges.ts'
import { SEGMENT, sliceOf } from '../../src/indexer/redis/buckets.ts'
import { finalHeight } from '../../src/indexer/store.ts'
import { groupBy, span } from '../../src/support/index.ts'
import { CONTRACTS, EVENTS } from '../../test/support/synthetic-chain.ts'

/** Keys in an epoch: the means of five real tipsets of mainnet, rounded up. */
export const DENSITY = { logs: 9, hashes: 130, accounts: 144, 'eth-hashes': 4, 'eth-accounts': 4 }

let seed = 1
const random = () => {
  seed = (seed * 48_271) % 0x7fffffff
  return seed / 0x7fffffff
}
const digits = () =>
  Math.floor(random() * 2 ** 32)
    .toString(16)
    .padStart(8, '0')
export const newKey = () => `0x${digits()}${digits()}`
/** A few of a pool's keys are in most epochs, and most are in few. */
const pickFrom = (pool) => pool[Math.floor(pool.length ** random()) - 1]

/** Every epoch has a log with the first event's signature, as with Transfer, and two keys that never come again. */
export async function fillLogs({ chain: { head }, index: { history } }, { chain, matching }) {
  const [anyLog, , common] = logKeys(CONTRACTS[0], [EVENTS[0]])
  const pool = span(1, 200_000).map(newKey)
  const real = matching.flatMap((tipset) =>
    chain
      .logsOf(tipset)
      .flatMap(({ address, topics }) => logKeys(address, topics).map((key) => ({ key, height: tipset.height }))),
  )
  const realAt = groupBy(real, ({ height }) => height)
  const view = await head.current()
  const final = [0, finalHeight(view)]
  for (const [first, last] of without([final], await history.coverage('logs', final, view))) {
    for (let from = first; from <= last; from += SEGMENT / 4) {
      const to = Math.min(last, from + SEGMENT / 4 - 1)
      // Redis keeps the block hash of only the newest.
      const hash = blockHash(await view.at(to))
      const epochs = span(from, to).map((height) => {
        const keys = new Set([anyLog, common, newKey(), newKey()])
        while (keys.size < DENSITY.logs) keys.add(pickFrom(pool))
        return { height, hash, keys: { logs: [...keys, ...(realAt.get(height) ?? []).map(({ key }) => key)] } }
      })
      await history.put(epochs, view)
    }
  }
}

/** Fills the first bucket of a kind as mainnet would, and gives the number of its entries. */
export async function fillFirstBucket(buckets, kind, epochs: number) {
  const isHashes = kind.endsWith('hashes')
  const range = [0, (isHashes ? epochs : SEGMENT) - 1]
  const starts = span(0, 0xfff).map((start) => `0x${start.toString(16).padStart(3, '0')}`)
  const own = starts.filter((start) => sliceOf(kind, start) === 0)
  const inSlice = () => own[Math.floor(random() * own.length)] + newKey().slice(5)
  const share = own.length / starts.length
  const parties = span(1, 50_000 * share).map(inSlice)
  const entries = span(1, (range[1] + 1) * DENSITY[kind] * share).map(() => ({
    key: isHashes ? inSlice() : pickFrom(parties),
    height: Math.floor(random() * range[1]),
  }))
  await buckets.write(kind, range, entries)
  return entries.length
}
