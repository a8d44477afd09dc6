import { expect } from 'vitest'
import type { Hex } from '../../../src/codec/bytes.ts'
import { sleep, span } from '../../../src/support/index.ts'
import type { Json } from '../recording.ts'
import type { Client } from './clients.ts'
import { blockHashes } from './truth.ts'
import type { Replica } from './world.ts'

const RECENT = 8
const SAMPLES = 6

/** Looks blocks and transactions up all along, so that a re-org finds every cache full of the old branch. */
export const reader: Client = async (world) => {
  const { chain, dice, state } = world
  const everMined = new Set<Hex>()

  async function check(replica: Replica, isFinal = false) {
    /** In a storm an error is an honest answer. A wrong result never is. */
    async function expectAnswer(method: string, params: unknown[], read: (result: Json) => unknown, truth: unknown) {
      const { result, error } = await replica.ask('ethereum', method, ...params)
      if (error && !isFinal) return
      if (error?.message === 'transaction indexing is in progress') return expectAnswer(method, params, read, truth)
      expect(error ?? (result && read(result)), `${method} ${params}`).toEqual(truth ?? null)
    }

    const hashes = blockHashes(chain, 'ethereum')
    const latest = hashes.length - 1
    const places = new Map(
      chain.executed().flatMap((tipset) => chain.hashesOf(tipset).map((hash) => [hash, tipset.hash])),
    )
    for (const hash of places.keys()) everMined.add(hash)
    const anywhere = span(1, SAMPLES).map(() => dice.below(hashes.length))
    const heights = [...span(Math.max(0, latest - RECENT), latest + 2), ...anywhere]
    const known = [...everMined]
    const transactions = known.length ? [...known.slice(-RECENT), ...span(1, SAMPLES).map(() => dice.pick(known))] : []

    await Promise.all([
      expectAnswer('eth_blockNumber', [], Number, latest),
      expectAnswer('eth_getBlockByNumber', ['latest'], ({ hash }) => hash, hashes[latest]),
      ...heights.map((at) => expectAnswer('eth_getBlockByNumber', [at], ({ hash }) => hash, hashes[at])),
      ...anywhere.map((at) => expectAnswer('eth_getBlockByHash', [hashes[at]], ({ number }) => Number(number), at)),
      ...transactions.flatMap((hash) =>
        ['eth_getTransactionReceipt', 'eth_getTransactionByHash'].map((method) =>
          expectAnswer(method, [hash], ({ blockHash }) => blockHash, places.get(hash)),
        ),
      ),
    ])
  }

  while (!state.isOver) {
    await sleep(dice.below(4000))
    const replica = dice.pick(world.replicas)
    await world.whileStill(replica, () => check(replica))
  }
  return async () => {
    for (const replica of world.replicas) await check(replica, true)
  }
}
