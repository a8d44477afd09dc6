import { equals } from 'multiformats/bytes'
import { z } from 'zod'
import type { Network } from '../chain/context.ts'
import { ZERO_ADDRESS } from '../codec/address.ts'
import { EMPTY } from '../codec/bytes.ts'
import type { Dialect } from '../codec/dialect.ts'
import { type Round, roundOf } from '../codec/tipset.ts'
import { CODE, RpcError } from '../support/index.ts'
import { mapOf } from './collections.ts'
import { Address, Bytes, optional, Uint64, Uint256 } from './params.ts'

const none = (message: string) => z.array(z.unknown(), message).max(0, message).nullish()

/** A transaction that is not signed, as eth_call and eth_estimateGas take it. */
export const CallRequest = z
  .object(
    {
      from: optional(Address),
      // Some clients spell a deployment's missing `to` as empty.
      to: z.preprocess((to) => (to === '' || to === '0x' ? undefined : to), optional(Address)),
      value: optional(Uint256),
      input: optional(Bytes),
      data: optional(Bytes),
      gas: optional(Uint256),
      gasPrice: optional(Uint256),
      maxFeePerGas: optional(Uint256),
      maxPriorityFeePerGas: optional(Uint256),
      nonce: optional(Uint64),
      chainId: optional(Uint256),
      type: optional(Uint64),
      accessList: optional(z.array(z.unknown(), 'expected a list')),
      blobVersionedHashes: none('Filecoin has no blobs'),
      authorizationList: none('Filecoin has no EIP-7702 authorizations'),
    },
    'expected a transaction object',
  )
  .refine(({ input, data }) => !input || !data || equals(input, data), 'both "data" and "input" are set and not equal')
  .transform((request) => ({
    from: request.from ?? ZERO_ADDRESS,
    to: request.to,
    value: request.value ?? 0n,
    input: request.input ?? request.data ?? EMPTY,
    gas: request.gas,
    gasPrice: request.gasPrice,
    maxFeePerGas: request.maxFeePerGas,
    maxPriorityFeePerGas: request.maxPriorityFeePerGas,
    nonce: request.nonce,
    chainId: request.chainId,
    type: request.type,
    accessList: request.accessList,
  }))
  .meta({ id: 'CallRequest' })

export type CallRequest = z.output<typeof CallRequest>

export function checkChainId({ chainId }: CallRequest, network: Network): void {
  if (chainId === undefined || chainId === network.chainId) return
  throw new RpcError(CODE.invalidInput, `chainId does not match node's (have=${chainId}, want=${network.chainId})`)
}

/** In the filecoin dialect a null round is no block, and as in Lotus a call at it runs in the block before. */
export const blockOf = (round: Round, dialect: Dialect) =>
  dialect === 'ethereum' ? round : roundOf(round.tipset, round.child)

/** A field that is not known is refused, since an override is never ignored. */
const overrides = <Shape extends z.ZodRawShape>(shape: Shape, noun: string) =>
  z.strictObject(shape, {
    error: (issue) =>
      `expected ${noun} ${issue.code === 'unrecognized_keys' ? `with only these fields: ${Object.keys(shape).join(', ')}` : 'object'}`,
  })

const Slots = optional(mapOf(Uint256, Uint256, 'expected an object of slots and their values'))

const AccountOverride = overrides(
  {
    balance: optional(Uint256),
    nonce: optional(Uint64),
    code: optional(Bytes),
    state: Slots,
    stateDiff: Slots,
    movePrecompileToAddress: optional(Address),
  },
  'an account override',
).refine(({ state, stateDiff }) => !state || !stateDiff, "an account has both 'state' and 'stateDiff'")

export const StateOverrides = mapOf(
  Address,
  AccountOverride,
  'expected an object of addresses and their overrides',
).meta({ id: 'StateOverrides' })

const absent = (feature: string) => z.null(`Filecoin has no ${feature} to override`).optional()

/** Geth's names, and the older ones that Foundry and ethclient still send. */
export const BlockOverrides = overrides(
  {
    number: optional(Uint64),
    time: optional(Uint64),
    gasLimit: optional(Uint64),
    feeRecipient: optional(Address),
    prevRandao: optional(Uint256),
    baseFeePerGas: optional(Uint256),
    timestamp: optional(Uint64),
    coinbase: optional(Address),
    random: optional(Uint256),
    difficulty: optional(Uint256),
    baseFee: optional(Uint256),
    blobBaseFee: absent('blob fee'),
    beaconRoot: absent('beacon root'),
    withdrawals: none('Filecoin has no withdrawals to override'),
  },
  'a block override',
)
  .transform((block) => ({
    number: block.number,
    time: block.time ?? block.timestamp,
    gasLimit: block.gasLimit,
    feeRecipient: block.feeRecipient ?? block.coinbase,
    prevRandao: block.prevRandao ?? block.random ?? block.difficulty,
    baseFeePerGas: block.baseFeePerGas ?? block.baseFee,
  }))
  .meta({ id: 'BlockOverrides' })
