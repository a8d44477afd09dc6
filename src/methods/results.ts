import { z } from 'zod'
import type * as block from '../codec/block.ts'
import type { Hex } from '../codec/bytes.ts'

// The shapes of answers, for the OpenRPC document and to type the handlers.

const hex = (id: string, pattern: RegExp) => z.string().regex(pattern).meta({ id }) as z.ZodType as z.ZodType<Hex>

export const Quantity = hex('Quantity', /^0x(0|[1-9a-f][0-9a-f]*)$/)
export const Data = hex('Data', /^0x([0-9a-f]{2})*$/)
export const Data32 = hex('Data32', /^0x[0-9a-f]{64}$/)
export const Data20 = hex('Data20', /^0x[0-9a-f]{40}$/)
const Bloom = hex('Bloom', /^0x[0-9a-f]{512}$/)
export const EmptyList = z.array(z.never())

export const Transaction = z
  .object({
    hash: Data32,
    blockHash: Data32.nullable(),
    blockNumber: Quantity.nullable(),
    blockTimestamp: Quantity.nullable(),
    transactionIndex: Quantity.nullable(),
    type: Quantity,
    chainId: Quantity.optional(),
    from: Data20,
    to: Data20.nullable(),
    nonce: Quantity,
    value: Quantity,
    input: Data,
    gas: Quantity,
    gasPrice: Quantity,
    maxFeePerGas: Quantity.optional(),
    maxPriorityFeePerGas: Quantity.optional(),
    accessList: EmptyList.optional(),
    yParity: Quantity.optional(),
    v: Quantity,
    r: Quantity,
    s: Quantity,
  })
  .meta({ id: 'Transaction' })

export const Header = z
  .object({
    hash: Data32,
    parentHash: Data32,
    number: Quantity,
    timestamp: Quantity,
    miner: Data20,
    stateRoot: Data32,
    transactionsRoot: Data32,
    receiptsRoot: Data32,
    logsBloom: Bloom,
    gasLimit: Quantity,
    gasUsed: Quantity,
    baseFeePerGas: Quantity,
    size: Quantity,
    sha3Uncles: Data32,
    difficulty: Quantity,
    totalDifficulty: Quantity,
    extraData: Data,
    mixHash: Data32,
    nonce: Data,
  })
  .meta({ id: 'Header' }) satisfies z.ZodType<block.Header>

export const Block = Header.extend({
  transactions: z.union([z.array(Data32), z.array(Transaction)]),
  uncles: EmptyList,
}).meta({ id: 'Block' })

export const Log = z
  .object({
    address: Data20,
    topics: z.array(Data32),
    data: Data,
    blockHash: Data32,
    blockNumber: Quantity,
    blockTimestamp: Quantity,
    transactionHash: Data32,
    transactionIndex: Quantity,
    logIndex: Quantity,
    removed: z.boolean(),
  })
  .meta({ id: 'Log' })

export const Receipt = z
  .object({
    transactionHash: Data32,
    blockHash: Data32,
    blockNumber: Quantity,
    transactionIndex: Quantity,
    type: Quantity,
    from: Data20,
    to: Data20.nullable(),
    status: Quantity,
    contractAddress: Data20.nullable(),
    gasUsed: Quantity,
    cumulativeGasUsed: Quantity,
    effectiveGasPrice: Quantity,
    logs: z.array(Log),
    logsBloom: Bloom,
  })
  .meta({ id: 'Receipt' })
