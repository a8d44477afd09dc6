import { z } from 'zod'
import { quantity } from '../../codec/bytes.ts'
import { hasOverrides, type Overrides } from '../../evm/overrides.ts'
import { CODE, RpcError } from '../../support/errors.ts'
import { BlockOverrides, CallRequest, checkChainId, StateOverrides } from '../call-params.ts'
import { method } from '../method.ts'
import { BlockRef } from '../params.ts'
import { Data, EmptyList, Quantity, Transaction } from '../results.ts'

const block = BlockRef.default('latest')

function refuseOverrides(overrides: Overrides) {
  if (!hasOverrides(overrides)) return
  throw new RpcError(
    CODE.invalidInput,
    "an estimate needs the Filecoin node, which alone knows Filecoin's gas, but the node cannot apply overrides",
  )
}

export const estimateGas = method({
  name: 'eth_estimateGas',
  aliases: ['Filecoin.EthEstimateGas'],
  summary: 'A gas limit, in Filecoin gas and with a margin, at which a transaction succeeds. Overrides are refused.',
  params: {
    transaction: CallRequest,
    block,
    stateOverrides: StateOverrides.optional(),
    blockOverrides: BlockOverrides.optional(),
  },
  result: Quantity,
  cost: 30,
  async handle({ transaction, block, stateOverrides, blockOverrides }, { chain, sending }) {
    refuseOverrides({ state: stateOverrides, block: blockOverrides })
    checkChainId(transaction, await chain.network())
    return quantity(await sending.estimate(transaction, block))
  },
})

export const createAccessList = method({
  name: 'eth_createAccessList',
  summary: 'An empty access list, since Filecoin takes no other, and the gas estimate.',
  params: { transaction: CallRequest, block, stateOverrides: StateOverrides.optional() },
  result: z.object({ accessList: EmptyList, gasUsed: Quantity }),
  cost: 30,
  async handle({ transaction, block, stateOverrides }, { chain, sending }) {
    refuseOverrides({ state: stateOverrides })
    checkChainId(transaction, await chain.network())
    return { accessList: [], gasUsed: quantity(await sending.estimate(transaction, block)) }
  },
})

export const fillTransaction = method({
  name: 'eth_fillTransaction',
  summary: 'A transaction with its missing nonce, gas, fees and chain id filled in, ready to be signed.',
  params: { transaction: CallRequest },
  result: z.object({ raw: Data, tx: Transaction }),
  cost: 30,
  async handle({ transaction }, { chain, sending }) {
    checkChainId(transaction, await chain.network())
    return sending.fill(transaction)
  },
})
