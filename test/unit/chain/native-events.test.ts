import { decodeEventLog, encodeEventTopics } from 'viem'
import { afterAll, describe, expect, test } from 'vitest'
import { FINALITY } from '../../../src/chain/view.ts'
import { bloomOf, maskId, nativeEventsAbi } from '../../../src/codec/index.ts'
import { startGateway, useGateway } from '../../support/gateway.ts'
import { createSparseChain, useIndexed } from '../../support/indexer.ts'
import { scenario } from '../../support/recording.ts'
import { describeWithRedis, useRedis } from '../../support/redis.ts'
import { CONTRACTS } from '../../support/synthetic-chain.ts'

const { blocks, transactions } = scenario
const { hash } = transactions.builtinEvent
const REGISTRY = maskId(6)
const settings = { nativeEvents: true }

const [on, off] = await Promise.all([startGateway({ settings }), startGateway()])
afterAll(() => Promise.all([on.close(), off.close()]))

describe.each([
  ['filecoin', on],
  ['ethereum', on.ethereum],
])('in the %s dialect', (_, { call }) => {
  test('an event is the same log in its receipt, in blooms and in every search', async () => {
    const { logs, logsBloom, blockHash } = await call('eth_getTransactionReceipt', hash)
    expect(logs.map(({ address }) => address)).toEqual([REGISTRY])
    expect(decodeEventLog({ abi: nativeEventsAbi, ...logs[0] }).eventName).toBe('VerifierBalance')
    expect(logsBloom).toBe(bloomOf(logs))

    const all = await call('eth_getLogs', { blockHash })
    expect(all.map(({ logIndex }) => Number(logIndex))).toEqual(all.map((_, at) => at))
    expect((await call('eth_getBlockByHash', blockHash, false)).logsBloom).toBe(bloomOf(all))
    expect(await call('eth_getLogs', { fromBlock: 0, address: REGISTRY })).toEqual(logs)
    expect(await call('eth_getLogs', { fromBlock: 0, topics: logs[0].topics })).toEqual(logs)
  })

  test('tracers go on showing what contracts logged', async () => {
    for (const config of [{ tracer: 'callTracer', tracerConfig: { withLog: true } }, { tracer: 'prestateTracer' }]) {
      const question = ['debug_traceTransaction', hash, config]
      expect(await call(...question)).toEqual(await off.call(...question))
    }
  })
})

test('a filter gets an event as its block comes', async () => {
  const { call, moveHead } = await useGateway({ settings, head: blocks.tokens })
  const id = await call('eth_newFilter', { address: REGISTRY })
  await moveHead(blocks.failures)
  expect(await call('eth_getFilterChanges', id)).toEqual((await on.call('eth_getTransactionReceipt', hash)).logs)
})

// Every fifth transaction of a synthetic chain has an event of the registry's.
const registryLogs = { fromBlock: 0, toBlock: 300, address: REGISTRY }
const heightsOf = (logs) => logs.map(({ blockNumber }) => Number(blockNumber))

test("the node's event search, which knows no such topic, rules none out", async () => {
  const { call } = useIndexed(createSparseChain(310, 10), { ...settings, indexWindow: 0, eventSearch: true })
  const topics = encodeEventTopics({ abi: nativeEventsAbi, eventName: 'ActorEvent' })
  expect(await call('eth_getLogs', { fromBlock: 0, toBlock: 300, topics })).toHaveLength(6)
})

describeWithRedis('replicas with and without the switch on one Redis', () => {
  test('each keep their own logs and blooms, whichever asks first', async () => {
    const { url } = await useRedis()
    for (const nativeEvents of [false, true, false, true]) {
      const { call } = await useGateway({ settings: { redis: url, nativeEvents } })
      for (const question of [
        ['eth_getBlockByNumber', blocks.frames, false],
        ['eth_getBlockReceipts', blocks.frames],
        ['eth_getLogs', { fromBlock: 0, address: REGISTRY }],
      ])
        expect(await call(...question)).toEqual(await (nativeEvents ? on : off).call(...question))
    }
  })

  test('share history, which covers events only once they are indexed too', async () => {
    const redis = await useRedis()
    const chain = createSparseChain(FINALITY + 310, 10)
    const replica = (more) => useIndexed(chain, { redis: redis.url, maxLogRange: 20, indexWindow: 0, ...more })
    await replica().fillHistory(['logs'])
    expect((await replica(settings).call('eth_getLogs', registryLogs)).message).toContain('--native-events')
    const contractLogs = { ...registryLogs, address: CONTRACTS[1] }
    expect(await replica(settings).call('eth_getLogs', contractLogs)).toEqual(
      await replica().call('eth_getLogs', contractLogs),
    )

    await replica().fillHistory(['native-logs'])
    const { call, tipsetsRead } = replica(settings)
    expect(heightsOf(await call('eth_getLogs', registryLogs))).toEqual([10, 60, 110, 160, 210, 260])
    expect(tipsetsRead()).toBeLessThanOrEqual(6)
    expect(await replica().call('eth_getLogs', registryLogs)).toEqual([])
  })
})
