/** A second recorded chain, of transactions at the edges of the translation. recording/README.md lists them. */

import { afterAll, describe, expect, test } from 'vitest'
import { readRecording } from '../../../src/cli/demo/recording.ts'
import { startGateway } from '../../support/gateway.ts'
import type { Json } from '../../support/recording.ts'

const file = (name: string) => new URL(`../../../recording/odd-cases/${name}.jsonl.br`, import.meta.url)
const answers = readRecording(file('eth'))

const recorded = (method: string): { params: Json[]; result: Json }[] =>
  [...(answers.get(method) ?? [])].map(([params, answer]) => ({
    params: JSON.parse(params),
    ...JSON.parse(`{${answer}}`),
  }))

/** A copy without the named fields, at any depth: those in which the gateway corrects Lotus. */
const without = (names: string[], value: unknown) =>
  JSON.parse(JSON.stringify(value, (key, inner) => (names.includes(key) ? undefined : inner)))

const isEmpty = ({ topics, data }: Json) => !topics.length && data === '0x'

describe.each(['full', 'gateway'] as const)('in front of a node with the %s profile', async (profile) => {
  const { call, close } = await startGateway({ node: { file: file('native'), profile } })
  afterAll(close)

  /** Our answer to each recorded request of a method, beside Lotus's. */
  const pairs = (method: string) =>
    Promise.all(recorded(method).map(async ({ params, result }) => [await call(method, ...params), result]))

  test("blocks and transactions are Lotus's", async () => {
    const corrected = ['miner', 'stateRoot', 'receiptsRoot', 'transactionsRoot', 'size', 'accessList', 'chainId']
    for (const [ours, theirs] of await pairs('eth_getBlockByNumber'))
      expect(ours).toMatchObject(without(corrected, theirs))
  })

  test("receipts are Lotus's, with the logs that have neither topics nor data put back", async () => {
    const emptyLogs: Json[] = []
    for (const [ours, theirs] of await pairs('eth_getBlockReceipts')) {
      for (const receipt of ours) {
        emptyLogs.push(...receipt.logs.filter(isEmpty))
        receipt.logs = receipt.logs.filter((log: Json) => !isEmpty(log))
      }
      expect(ours).toMatchObject(without(['root', 'cumulativeGasUsed', 'logsBloom'], theirs))
    }
    expect(emptyLogs).toHaveLength(2)
  })

  test("traces are Lotus's, with one failed frame for each transaction that it leaves out", async () => {
    const added: Json[] = []
    for (const [ours, theirs] of await pairs('trace_block')) {
      const isTraced = ({ transactionHash }: Json) =>
        theirs.some((frame: Json) => frame.transactionHash === transactionHash)
      expect(without(['code'], ours.filter(isTraced))).toEqual(without(['code'], theirs))
      added.push(...ours.filter((frame: Json) => !isTraced(frame)))
    }
    expect(added).toMatchObject(Array(5).fill({ traceAddress: [], subtraces: 0, error: expect.any(String) }))
  })

  test.each(['eth_getBalance', 'eth_getTransactionCount', 'eth_getCode'])(
    "%s is Lotus's for every party",
    async (method) => {
      for (const [ours, theirs] of await pairs(method)) expect(ours).toBe(theirs)
    },
  )
})
