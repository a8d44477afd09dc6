import { expect, onTestFinished, test } from 'vitest'
import { createGateway } from '../../../src/app.ts'
import { openStorage } from '../../../src/node/runtime.ts'
import { span } from '../../../src/support/index.ts'
import { useGateway } from '../../support/gateway.ts'
import { scenario } from '../../support/recording.ts'
import { describeWithRedis, type TestRedis, useRedis } from '../../support/redis.ts'
import { hashOf, PATIENT } from '../../support/redis-gateways.ts'
import { createSyntheticChain } from '../../support/synthetic-chain.ts'
import { createSyntheticNode } from '../../support/synthetic-node.ts'

const CONTENT_CALLS = /GetParentMessages|GetBlockMessages|GetParentReceipts|GetEvents|ReadObj|StateCompute|StateReplay/

const settled = (redis: TestRedis) => expect.poll(() => redis.client.keys('*:claim:*')).toEqual([])

/** A replica that does nothing in the background, so that every call to the node is one that a request caused. */
function useReplica(redis: TestRedis, settings: object, runtime = {}) {
  const writes: Promise<unknown>[] = []
  const gateway = createGateway(
    { redis: redis.url, indexWaitMs: 60_000, ...PATIENT, ...settings },
    { storage: openStorage, runtime: { keepAlive: (work) => void writes.push(work), ...runtime } },
  )
  onTestFinished(gateway.close)
  return async (method: string, ...params: unknown[]) => {
    const response = await gateway.request('/', {
      method: 'POST',
      body: JSON.stringify({ jsonrpc: '2.0', id: 1, method, params }),
    })
    const { result, error } = await response.json()
    await Promise.all(writes)
    if (error) throw new Error(error.message)
    return result
  }
}

describeWithRedis('replicas on one Redis', () => {
  test('do not ask the node for the tipsets, logs, traces and state that another has read', async () => {
    const redis = await useRedis()
    const { node, chain } = await useGateway({ settings: { indexWindow: 0 } })
    await chain.logs.of((await chain.head.current()).latest)
    const block = `0x${scenario.blocks.frames.toString(16)}`
    const questions: [string, ...unknown[]][] = [
      ['eth_getBlockByNumber', block, true],
      ['eth_getBlockReceipts', block],
      ['eth_getLogs', { fromBlock: '0x10', toBlock: '0x22' }],
      ['eth_getStorageAt', scenario.contracts.Token, '0x0', block],
      ['eth_getCode', scenario.contracts.Token, block],
      ['trace_block', block],
    ]
    async function askAll() {
      const call = useReplica(redis, { upstream: node.url, indexWindow: 0 })
      node.takeCalls()
      const answers = await Promise.all(questions.map((question) => call(...question)))
      return { answers, read: Object.keys(node.takeCalls()).filter((method) => CONTENT_CALLS.test(method)) }
    }

    const first = await askAll()
    expect(first.read).toEqual(expect.arrayContaining(['Filecoin.ChainGetParentReceipts', 'Filecoin.ChainReadObj']))
    expect(await askAll()).toEqual({ answers: first.answers, read: [] })
  })

  test('share the filling of the index', async () => {
    const redis = await useRedis()
    const chain = createSyntheticChain({ epochs: 101 })
    const node = createSyntheticNode(chain)
    const replicas = span(1, 3).map(() => useReplica(redis, {}, { fetch: node.fetch }))
    const missing = await Promise.all(replicas.map((call) => call('eth_getTransactionReceipt', hashOf('unknown'))))
    expect(missing).toEqual([null, null, null])
    // Alone, each would read all 100. A claim lapses on a machine that stalls, so a few may be read twice.
    expect(node.takeCalls()['Filecoin.ChainGetParentMessages']).toSatisfy((reads) => reads >= 100 && reads < 200)

    await redis.client.flushall()
    const [oldest] = chain.hashesOf(chain.at(1))
    for (const call of replicas)
      expect(await call('eth_getTransactionReceipt', oldest)).toMatchObject({ blockNumber: '0x1' })
  })

  test('serve at once a number, or an old hash, that another gave out', async () => {
    const redis = await useRedis()
    const chain = createSyntheticChain({ epochs: 50 })
    const { fetch } = createSyntheticNode(chain)
    const eager = useReplica(redis, { pollMs: 1, indexWindow: 5 }, { fetch })
    const sleepy = useReplica(redis, { pollMs: 600_000, indexWindow: 5 }, { fetch })
    expect(await sleepy('eth_blockNumber')).toBe('0x31')
    chain.extend()
    const number = await eager('eth_blockNumber')
    expect(await sleepy('eth_getBlockByNumber', number, false)).toMatchObject({ number: '0x32' })

    const [old] = chain.hashesOf(chain.at(3))
    expect(await sleepy('eth_getTransactionReceipt', old)).toBeNull()
    expect((await eager('eth_getBlockByNumber', '0x3', false)).transactions).toContain(old)
    expect(await sleepy('eth_getTransactionReceipt', old)).toMatchObject({ blockNumber: '0x3' })
  })

  test('keep two chains with one chain id apart, under keys that all expire', async () => {
    const redis = await useRedis()
    const recorded = await useGateway({ settings: { redis: redis.url, ...PATIENT } })
    const synthetic = useReplica(redis, {}, { fetch: createSyntheticNode(createSyntheticChain({ epochs: 30 })).fetch })
    expect(await synthetic('eth_chainId')).toBe(await recorded.call('eth_chainId'))
    const block = await recorded.call('eth_getBlockByNumber', scenario.blocks.tokens, false)
    await settled(redis)
    expect(await synthetic('eth_getBlockByHash', block.hash, false)).toBeNull()
    expect(await synthetic('eth_getTransactionReceipt', block.transactions[0])).toBeNull()

    const keys = await redis.client.keys('*')
    expect(new Set(keys.map((key) => /^fevm:1:31415926-[\da-f]{16}:/.exec(key)?.[0])).size).toBe(2)
    expect(await Promise.all(keys.map((key) => redis.client.pttl(key)))).not.toContain(-1)
  })
})
