/** Indexers narrow a refused eth_getLogs only if they know its words. Each must reach every log by its own rule. */
import { describe, expect, test } from 'vitest'
import { useGateway } from '../../support/gateway.ts'
import { logs } from '../../support/questions/chain.ts'
import { hex } from '../../support/questions/pattern.ts'
import { type Json, scenario } from '../../support/recording.ts'

/** The number of blocks to ask for next, or undefined where the indexer gives up. */
type Narrow = (message: string, width: number) => number | undefined

function suggestedWidth(message: string) {
  const [, from, to] = /Try with this block range \[(0x[0-9a-f]+), (0x[0-9a-f]+)\]/.exec(message) ?? []
  return to ? Number(to) - Number(from) + 1 : undefined
}

// chain/ethereum/src/ethereum_adapter.rs
const graphNode: Narrow = (message, width) =>
  /block range too large|Try with this block range/.test(message) ? Math.floor((width - 1) / 10) + 1 : undefined

// @ponder/utils, getLogsRetryHelper.ts. It takes the stated maximum as the distance from the first block to the last.
const ponder: Narrow = (message, width) => {
  const stated = Number(/maximum block range: (\d+)/.exec(message)?.[1]) + 1
  const halved = message.includes('block range too large') ? Math.ceil(width / 2) : undefined
  return [suggestedWidth(message), stated, halved].find((next) => next && next < width)
}

// @subsquid/evm-processor, ds-rpc/rpc.ts
const subsquid: Narrow = (message) => (/query returned more than/.test(message) ? suggestedWidth(message) : undefined)

const { latest } = scenario.blocks

async function expectAllLogs(narrow: Narrow, settings: object) {
  const { ask } = await useGateway({ settings })
  const found: Json[] = []
  let refusals = 0
  for (let from = 0, width = latest + 1; from <= latest; ) {
    const to = Math.min(from + width - 1, latest)
    const { result, error } = await ask('eth_getLogs', [{ fromBlock: hex(from), toBlock: hex(to) }])
    if (error) {
      refusals++
      width = narrow(error.message, to - from + 1) ?? Infinity
      expect(width, error.message).toBeLessThan(to - from + 1)
    } else {
      found.push(...result)
      from = to + 1
    }
  }
  expect(refusals).toBeGreaterThan(0)
  expect(found).toMatchObject(logs({ fromBlock: 'earliest' }))
}

describe('past the limit on results', () => {
  test.each(Object.entries({ graphNode, ponder, subsquid }))('%s reaches every log', (_, narrow) =>
    expectAllLogs(narrow, { maxLogs: 50 }),
  )
})

// Subsquid's ranges are of ten blocks, and never meet this limit.
describe('past the limit on the range', () => {
  test.each(Object.entries({ graphNode, ponder }))('%s reaches every log', (_, narrow) =>
    expectAllLogs(narrow, { maxLogRange: 20, indexWindow: 10 }),
  )
})
