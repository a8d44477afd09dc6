import { z } from 'zod'
import type { Hex } from '../../codec/bytes.ts'
import { listOf } from '../schemas.ts'

const Text = z.custom<Hex>((text) => typeof text === 'string' && /^0x[0-9a-f]*$/.test(text))
const Amount = Text.refine(({ length }) => length > 2)

const Place = { blockHash: Text, transactionHash: Text }
const Call = z.object({
  ...Place,
  type: z.literal('call'),
  action: z.object({
    callType: z.enum(['call', 'staticcall', 'delegatecall']),
    from: Text,
    to: Text,
    gas: Amount,
    value: Amount,
    input: Text,
  }),
  result: z.object({ gasUsed: Amount, output: Text }),
  error: z.string().optional(),
  traceAddress: listOf(z.int()),
})

/** An answer of the node's own trace_block. Of a create, or an entry of another shape, only the transaction is read. */
export const EthereumTraces = listOf(z.union([Call, z.object(Place)]))

export type EthereumTrace = z.output<typeof EthereumTraces>[number]
