import type { Hex } from '../../src/codec/bytes.ts'
import { createMethods } from './synthetic/methods.ts'
import { createTipsetTree, inTipset, type SyntheticTipset } from './synthetic/tipsets.ts'
import { CONTRACTS, EVENTS, eventsOf, FIRST_CONTRACT_ID, hashOf } from './synthetic/transactions.ts'

export { CONTRACTS, EVENTS, type SyntheticTipset }

export interface SyntheticOptions {
  /** The height of the head at the start. */
  epochs?: number
  /** Transactions in a tipset. */
  transactions?: number
  /** Logs in a transaction. */
  logs?: number
  /** Every so many epochs of the starting chain is a null round. */
  nullEvery?: number
  /** How far the finalized tipset is behind the head. */
  finality?: number
  /** Seconds from one epoch to the next. */
  blockDelay?: number
}

export type SyntheticChain = ReturnType<typeof createSyntheticChain>

/** A made-up chain of any length that can fork. */
export function createSyntheticChain(options: SyntheticOptions = {}) {
  const { epochs = 10, transactions = 2, logs = 1, nullEvery = 0, finality = 900, blockDelay = 30 } = options
  const tree = createTipsetTree(epochs, transactions, nullEvery)
  const { methods, at } = createMethods(tree, { logs, finality, blockDelay })
  const { head, executed, setHead, extend, widen, fork, submit, onHead } = tree

  /** What eth_getLogs must say of a tipset, worked out without the gateway. */
  function logsOf(tipset: SyntheticTipset, { gapless = false } = {}) {
    let index = 0
    return inTipset(tipset).flatMap((transaction) =>
      eventsOf(transaction, logs).flatMap(({ Emitter, Entries }) => {
        const address = CONTRACTS[Emitter - FIRST_CONTRACT_ID]
        if (!address && !gapless) index++
        if (!address) return []
        const topics = Entries.slice(0, 2).map(({ Value }) => `0x${Buffer.from(Value, 'base64').toString('hex')}`)
        const logIndex = `0x${(index++).toString(16)}`
        return { address, topics, blockHash: tipset.hash, transactionHash: hashOf(transaction), logIndex }
      }),
    )
  }

  const hashesOf = (tipset: SyntheticTipset): Hex[] => inTipset(tipset).map(hashOf)

  /** The tipset that a block is built on. */
  const parentOf = (block) => tree.blocks.get(block['/']).parent

  return { methods, head, at, executed, logsOf, hashesOf, parentOf, setHead, extend, widen, fork, submit, onHead }
}
