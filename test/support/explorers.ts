import { afterAll } from 'vitest'
import { z } from 'zod'
import { span } from '../../src/support/index.ts'
import { startGateway } from './gateway.ts'
import { hex } from './questions/pattern.ts'
import { type Json, lotus, type RpcResponse, scenario } from './recording.ts'

export const Quantity = z.string().regex(/^0x(0|[1-9a-f][0-9a-f]*)$/)
export const Bytes = z.string().regex(/^0x([0-9a-f]{2})*$/)
export const Address = Bytes.length(42)
export const Hash = Bytes.length(66)
export const Bloom = Bytes.length(514)

/** Schema fields of one type, from their names. */
export const fields = (type: z.ZodType, names: string) =>
  Object.fromEntries(names.split(' ').map((name) => [name, type]))

/** What keeps the values from decoding. An empty list is a fault too, since it would prove nothing. */
export const faults = (schema: z.ZodType, values: unknown[]) =>
  schema.array().nonempty().safeParse(values).error?.issues ?? []

const isReal = (number: string) => number === '0x0' || Boolean(lotus('eth_getBlockByNumber', number, false))

export const numbers = span(0, scenario.blocks.latest).map(hex)
export const realNumbers = numbers.filter(isReal)
export const nullRounds = numbers.filter((number) => !isReal(number))

/** A gateway with default settings for the whole of a test file. */
export async function startExplored() {
  const gateway = await startGateway()
  afterAll(gateway.close)

  /** One HTTP request that calls a method once for each list of parameters. */
  async function batch(method: string, calls: unknown[][]): Promise<(RpcResponse & { id: number })[]> {
    const response = await gateway.post(
      JSON.stringify(calls.map((params, id) => ({ jsonrpc: '2.0', id, method, params }))),
    )
    return response.json() as Json
  }

  /** The same, for calls that must all succeed. */
  const results = async (method: string, calls: unknown[][]): Promise<Json[]> =>
    (await batch(method, calls)).map(({ result, error }) => {
      if (error) throw new Error(error.message)
      return result
    })

  const blocks = await results(
    'eth_getBlockByNumber',
    realNumbers.map((number) => [number, true]),
  )
  const transactions: Json[] = blocks.flatMap((block) => block.transactions)
  return { gateway, batch, results, blocks, transactions }
}
