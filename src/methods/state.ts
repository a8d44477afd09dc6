import { z } from 'zod'
import type { Chain } from '../chain/index.ts'
import type * as resolver from '../chain/resolver.ts'
import { type Hex, quantity, toHex, word } from '../codec/bytes.ts'
import { method } from './method.ts'
import { Address, BlockRef, Uint256 } from './params.ts'
import { Data, Data32, Quantity } from './results.ts'

const block = BlockRef.default('latest')

/** A contract's nonce counts what it has created, and has nothing to do with the pool. */
async function nonceAt(chain: Chain, address: Hex, block: resolver.BlockRef): Promise<bigint> {
  if (block === 'pending') {
    const latest = chain.stateOf(await chain.rounds.get('latest'))
    const isContract = Boolean((await latest.account(address))?.contract)
    if (!isContract) return chain.mempool.nextNonce(address, latest)
  }
  return (await chain.stateAt(block)).nonce(address)
}

export const getBalance = method({
  name: 'eth_getBalance',
  aliases: ['Filecoin.EthGetBalance'],
  summary: 'The balance of an address in attoFIL.',
  params: { address: Address, block },
  result: Quantity,
  cost: 2,
  cachePerHead: true,
  async handle({ address, block }, { chain }) {
    const state = await chain.stateAt(block)
    return quantity(await state.balance(address))
  },
})

export const getTransactionCount = method({
  name: 'eth_getTransactionCount',
  aliases: ['Filecoin.EthGetTransactionCount'],
  summary: "The nonce of an address. At `pending` it counts the head's and the pool's transactions too.",
  params: { address: Address, block },
  result: Quantity,
  cost: 2,
  cachePerHead: { when: ({ block }) => block !== 'pending' },
  handle: async ({ address, block }, { chain }) => quantity(await nonceAt(chain, address, block)),
})

export const getCode = method({
  name: 'eth_getCode',
  aliases: ['Filecoin.EthGetCode'],
  summary: "A contract's bytecode.",
  params: { address: Address, block },
  result: Data,
  cost: 2,
  cachePerHead: true,
  async handle({ address, block }, { chain }) {
    const state = await chain.stateAt(block)
    return toHex(await state.code(address))
  },
})

export const getAccountInfo = method({
  name: 'eth_getAccountInfo',
  summary: 'The balance, nonce and code of an address at once, as Foundry asks for them when it forks.',
  params: { address: Address, block },
  result: z.object({ balance: Quantity, nonce: Quantity, code: Data }),
  cost: 2,
  cachePerHead: { when: ({ block }) => block !== 'pending' },
  async handle({ address, block }, { chain }) {
    const state = await chain.stateAt(block)
    const [balance, nonce, code] = await Promise.all([
      state.balance(address),
      nonceAt(chain, address, block),
      state.code(address),
    ])
    return { balance: quantity(balance), nonce: quantity(nonce), code: toHex(code) }
  },
})

export const getStorageAt = method({
  name: 'eth_getStorageAt',
  aliases: ['Filecoin.EthGetStorageAt'],
  summary: "One slot of a contract's storage.",
  params: { address: Address, slot: Uint256, block },
  result: Data32,
  cost: 2,
  cachePerHead: true,
  async handle({ address, slot, block }, { chain }) {
    const state = await chain.stateAt(block)
    return word(await state.storage(address, slot))
  },
})
