import { expect, onTestFinished, test, vi } from 'vitest'
import { run } from '../../../src/cli/index.ts'
import { createProgress } from '../../../src/cli/index-command.ts'
import { toEnvelope } from '../../../src/store/redis/envelope.ts'
import { runCommand } from '../../support/command.ts'
import { useGateway } from '../../support/gateway.ts'
import { createMainnetChain, createSparseChain, FEVM_EPOCH, grow, logsIn, useIndexed } from '../../support/indexer.ts'
import { describeWithRedis, useRedis } from '../../support/redis.ts'
import { bytes, hashOf, PATIENT } from '../../support/redis-gateways.ts'
import { createSyntheticChain } from '../../support/synthetic-chain.ts'
import { createSyntheticNode } from '../../support/synthetic-node.ts'

async function useChain(chain = createSyntheticChain({ epochs: 300, nullEvery: 7 })) {
  const redis = await useRedis()
  const node = createSyntheticNode(chain)
  const { url, close } = await node.listen()
  onTestFinished(close)
  const command = ['index', '--upstream', url, '--redis', redis.url, '--index-rate', '5000']

  /** Resolves to what it printed. */
  async function index(...args: string[]) {
    const spies = [vi.spyOn(process.stderr, 'write').mockReturnValue(true), vi.spyOn(console, 'log').mockReturnValue()]
    try {
      expect(await run([...command, ...args], {})).toBe(0)
      return spies.flatMap((spy) => spy.mock.calls).join('')
    } finally {
      vi.restoreAllMocks()
    }
  }

  return { redis, chain, url, command, index }
}

describeWithRedis('fevm-gateway index', () => {
  test('makes old transactions findable, and mends the index after a flush', async () => {
    const { redis, chain, url, index } = await useChain(createSparseChain(1100, 10))
    const gateway = await useGateway({
      settings: { upstream: url, redis: redis.url, indexWindow: 899, indexRate: 1e6, ...PATIENT },
    })
    const receiptAt = (height: number) => gateway.call('eth_getTransactionReceipt', chain.hashesOf(chain.at(height))[0])
    expect(await receiptAt(10)).toBeNull()

    const output = await index('--from', '0', '--to', '200')
    expect(output).toContain('100%  201/201 epochs')
    expect(output).toContain('Epochs 0 to 200 are indexed: 201 read now')
    for (const height of [10, 80, 200]) expect(Number((await receiptAt(height)).blockNumber)).toBe(height)
    expect(await gateway.call('eth_getTransactionReceipt', hashOf('unknown'))).toBeNull()

    await redis.client.flushall()
    await expect(receiptAt(20)).rejects.toThrow('fevm-gateway index --from 0')
    await index('--from', '0', '--to', '200')
    expect(await receiptAt(20)).toMatchObject({ blockNumber: '0x14' })
  })

  test('fills the final epochs of each kind as far back as the node goes, and doctor shows them', async () => {
    const { redis, chain, url, index } = await useChain(createSparseChain(1100))
    const read = chain.methods.ChainGetParentReceipts
    chain.methods.ChainGetParentReceipts = (block) =>
      read(chain.parentOf(block).height > 100 ? block : { '/': 'pruned' })
    await expect(index('--from', '0', '--keys', 'logs')).rejects.toThrow('cannot read epoch 100')
    expect(await index('--from', '101', '--keys', 'logs')).toContain('logs: epochs 101 to 200; running replicas add')
    expect(await index('--from', '0', '--to', '200', '--keys', 'accounts')).toContain('accounts: epochs 0 to 200Epochs')

    const print = vi.spyOn(console, 'log').mockReturnValue()
    onTestFinished(print.mockRestore)
    await run(['doctor', '--upstream', url, '--redis', redis.url, '--index-window', '100'], {})
    expect(print.mock.calls.join('')).toMatch(
      /! Transactions by hash: no epochs.*\n.*--keys hashes.*\n.*✓ Logs: epochs 101 to 200; replicas.*\n.*! Accounts.*0 to 200, and nothing/,
    )
  })

  test('on mainnet it reads no logs from before the FEVM, and a search from block 0 needs none', async () => {
    const { redis, chain, index } = await useChain(createMainnetChain(1000))
    const { call } = useIndexed(chain, { redis: redis.url, indexWindow: 0, maxLogRange: 20 })
    const filter = { fromBlock: 0, toBlock: FEVM_EPOCH + 100 }
    expect((await call('eth_getLogs', filter)).message).toContain(`index --from ${FEVM_EPOCH}.`)
    expect(await index('--from', '0', '--keys', 'logs')).toContain('100%  101/101 epochs')
    const logs = logsIn(chain, filter)
    expect([logs.length, await call('eth_getLogs', filter)]).toMatchObject([3, logs])
  })

  test('it and doctor ask for the setting by which a new replica notices a flush', async () => {
    const { redis, url, index } = await useChain(createSparseChain(20))
    expect(await index('--from', '5')).toContain('Start replicas with --index-from 5')
    expect(await index('--index-from', '5')).not.toContain('--index-from')
    const print = vi.spyOn(console, 'log').mockReturnValue()
    onTestFinished(print.mockRestore)
    await run(['doctor', '--upstream', url, '--redis', redis.url], {})
    expect(print.mock.calls.join('')).toMatch(/! Transactions by hash.*\n.*Set --index-from 5/)
  })

  test.each(['SIGINT', 'SIGKILL'] as const)('resumes after %s', async (signal) => {
    const { redis, command, index } = await useChain(createSparseChain(1200))
    const first = runCommand([...command, '--from', '1', '--to', '299', '--index-rate', '5'])
    await expect.poll(() => redis.client.keys('*:index:{accounts:*'), { timeout: 90_000 }).toHaveLength(16)
    first.child.kill(signal)
    expect((await first.ended).code).not.toBe(0)
    const output = await index('--from', '1', '--to', '299')
    const before = Number(/and (\d+) before/.exec(output)?.[1])
    expect(before).toBeGreaterThan(0)
    expect(output).toContain(`${299 - before} read now`)
  })

  test('says which epoch the node lacks, and keeps what comes after it', async () => {
    const { chain, index } = await useChain(createSparseChain(1000))
    const read = chain.methods.ChainGetTipSetByHeight
    chain.methods.ChainGetTipSetByHeight = (height, key) => read(height === 50 ? -1 : height, key)
    await expect(index('--from', '0', '--to', '60')).rejects.toThrow('cannot read epoch 50')
    chain.methods.ChainGetTipSetByHeight = read
    expect(await index('--from', '0', '--to', '60')).toContain('and 10 before')
    await expect(index('--from', '0', '--to', '4000')).rejects.toThrow("the node's latest epoch is 998")
  })

  test('one "not found" does not end it', async () => {
    const { chain, index } = await useChain(createSparseChain(1000))
    const read = chain.methods.ChainGetTipSetByHeight
    let strays = 2
    chain.methods.ChainGetTipSetByHeight = (height, key) =>
      read(height, height === 51 && strays-- > 0 ? [{ '/': 'stray' }] : key)
    expect(await index('--from', '0', '--to', '60')).toContain('hashes: epochs 0 to 60')
  })

  test('after a re-org of epochs that it has indexed, a hash is an error until it is run again', async () => {
    const { redis, chain, index } = await useChain(createSyntheticChain({ epochs: 60 }))
    await index('--from', '0', '--to', '59')
    chain.fork(chain.at(30), Array(40).fill({ transactions: 3 }))
    const { call } = useIndexed(chain, { redis: redis.url, indexWindow: 10 })
    const receipt = () => call('eth_getTransactionReceipt', chain.hashesOf(chain.at(35))[0])
    expect(await receipt()).toMatchObject({ code: -32002 })
    await index('--from', '0', '--to', '59')
    expect(await receipt()).toMatchObject({ blockHash: chain.at(35).hash })
  })

  test('indexing again mends what version 0.1 took from a branch that was then lost', async () => {
    const { redis, chain, index } = await useChain(createSparseChain(1000, 10))
    await index('--from', '0', '--to', '60', '--keys', 'hashes')
    const [anchors] = await redis.client.keys('*:index:anchors')
    const record = anchors.replace('anchors', 'filled:0')
    await redis.client.del(anchors, ...(await redis.client.keys('*:index:kinds:*')))
    await redis.client.set(record, Buffer.from(await toEnvelope(record, bytes('[[0,60]]'))))
    chain.fork(chain.at(52), [{ transactions: 1 }])
    grow(chain, 1000, 2000)

    await index('--from', '0', '--keys', 'hashes')
    const { call } = useIndexed(chain, { redis: redis.url, indexWindow: 0 })
    for (const height of [10, 53]) {
      const receipt = await call('eth_getTransactionReceipt', chain.hashesOf(chain.at(height))[0])
      expect(receipt).toMatchObject({ blockHash: chain.at(height).hash })
    }
  })

  test('says what it will need, and writes nothing if that cannot fit', async () => {
    const chain = createSyntheticChain({ epochs: 20_900, transactions: 30 })
    const { redis, index } = await useChain(chain)
    await redis.client.config('SET', 'maxmemory', '4mb', 'maxmemory-policy', 'volatile-lru')
    await expect(index('--from', '1', '--keys', 'hashes')).rejects.toThrow('needs about 68.9 MB, and may use 4.2 MB')
    expect(await redis.client.keys('*:index:*')).toEqual([])
    expect(await index('--from', '1', '--to', '3', '--keys', 'hashes')).toContain('will take about 0.0 MB')
  })
})

test.each([
  [['--to', '5'], '--from: expected an epoch'],
  [['--from', '1', '--to', '1e3'], '--to: expected an epoch'],
  [['--from', '9', '--to', '5'], '--from is after --to'],
  [['--from', '1', '--keys', 'logs,traces'], '--keys: expected some of hashes, logs'],
  [['--from', '1', '--to', '5'], 'needs --redis'],
])('index %j is refused', async (args, cause) => {
  await expect(run(['index', ...args], {})).rejects.toThrow(cause)
})

test('on a terminal the bar is redrawn in place', () => {
  let text = ''
  const progress = createProgress(200, 50, { isTTY: true, write: (more) => (text += more) })
  progress.setLeft(100)
  progress.end()
  expect(text).toMatch(/^\r█{7}░{23} 25% {2}50\/200 epochs.*\r█{15}░{15} 50% {2}100\/200 epochs, \d+ s left.*\n$/)
})
