import { readFileSync } from 'node:fs'
import type { Abi, Hex } from 'viem'
import type scenarioJson from '../../recording/scenario.json'
import { readRecording } from '../../src/cli/demo/recording.ts'

type Named = typeof scenarioJson

type Scenario = Pick<Named, 'chainId' | 'native' | 'blocks' | 'reorg'> & {
  accounts: Record<keyof Named['accounts'], { address: Hex; privateKey: Hex }>
  contracts: Record<keyof Named['contracts'], Hex>
  refusals: Record<keyof Named['refusals'], { raw: Hex }>
  /** Native messages have no `raw`. */
  transactions: {
    [Name in keyof Named['transactions']]: { hash: Hex; cid: string } & (Named['transactions'][Name] extends {
      raw: string
    }
      ? { raw: Hex }
      : { raw?: undefined })
  }
}

type Contract = { abi: Abi; bytecode: Hex; deployedBytecode: Hex }

// biome-ignore lint/suspicious/noExplicitAny: recorded JSON, whose shape is what the tests check
export type Json = any

export type RpcResponse = { result?: Json; error?: { code: number; message: string; data?: Json } }

const file = (name: string) => new URL(`../../recording/${name}`, import.meta.url)

/** Names for the recorded chain's accounts, contracts, blocks and transactions. */
export const scenario: Scenario = JSON.parse(readFileSync(file('scenario.json'), 'utf8'))

export const contracts: Record<'Child' | 'Probe' | 'Proxy' | 'Token', Contract> = JSON.parse(
  readFileSync(file('contracts/compiled.json'), 'utf8'),
)

const answers = readRecording(file('eth.jsonl.br'))

/** The result that Lotus's own Ethereum API gave. Undefined where it gave an error or was not asked. */
export function lotus(method: string, ...params: unknown[]): Json {
  return JSON.parse(`{${answers.get(method)?.get(JSON.stringify(params)) ?? ''}}`).result
}

/** Every recorded Ethereum request, with Lotus's whole response. */
export function exchanges(): { method: string; params: Json[]; response: RpcResponse }[] {
  return [...answers].flatMap(([method, byParams]) =>
    [...byParams].map(([params, answer]) => ({
      method,
      params: JSON.parse(params),
      response: JSON.parse(`{${answer}}`),
    })),
  )
}
