import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { span } from '../../../src/support/index.ts'
import { added, removed, useReplica, useSocket } from '../../support/follow.ts'
import { useGateway } from '../../support/gateway.ts'
import { type Json, scenario } from '../../support/recording.ts'
import { CONTRACTS } from '../../support/synthetic-chain.ts'
import { createSyntheticNode } from '../../support/synthetic-node.ts'

const numbersOf = (heads: Json[]) => heads.map(({ number }) => Number(number))

describe('newHeads', () => {
  test('announces executed tipsets in order, and null rounds only in the ethereum dialect', async () => {
    const { chain, url, ethereum } = await useReplica()
    const plain = await (await useSocket(url)).subscribe('newHeads')
    const gapless = await (await useSocket(ethereum.url)).subscribe('newHeads')
    for (const nulls of [2, 0, 1]) chain.extend({ nulls })
    await expect.poll(() => numbersOf(plain())).toEqual([10, 13, 14])
    await expect.poll(() => numbersOf(gapless())).toEqual([10, 11, 12, 13, 14])
    for (const head of gapless()) expect(await ethereum.call('eth_getBlockByNumber', head.number)).toMatchObject(head)

    chain.fork(chain.at(9), [{ nulls: 2 }, {}])
    await expect.poll(() => numbersOf(gapless()).slice(5)).toEqual([10, 11, 12])
    const branch = gapless().slice(5)
    expect(branch.map(({ parentHash }) => parentHash)).toEqual([chain.at(9).hash, branch[0].hash, branch[1].hash])
  })

  test('skips none when the node goes away and comes back', async () => {
    const { chain, url, upstream, sync } = await useReplica()
    const heads = await (await useSocket(url)).subscribe('newHeads')
    await upstream.close()
    for (const _ of span(1, 40)) chain.extend()
    await expect(sync()).rejects.toThrow()
    const again = await createSyntheticNode(chain).listen(Number(new URL(upstream.url).port))
    onTestFinished(again.close)
    await expect.poll(() => numbersOf(heads())).toEqual(span(10, 49))
  })

  test('reads a new tipset once, however many listen', async () => {
    const { chain, url, node, sync } = await useReplica(undefined, { indexWindow: 0 })
    const sockets = await Promise.all(span(1, 20).map(() => useSocket(url)))
    const feeds = await Promise.all(sockets.flatMap(({ subscribe }) => [subscribe('newHeads'), subscribe('logs')]))
    await (await useSocket(url)).ask('eth_getBlockReceipts', 'latest')
    node.takeCalls()
    chain.extend()
    await sync()
    await expect.poll(() => feeds.every((results) => results().length)).toBe(true)
    expect(node.takeCalls()).toMatchObject({ 'Filecoin.ChainGetParentReceipts': 1, 'Filecoin.ChainGetEvents': 2 })
  })
})

describe('logs', () => {
  test('are taken back before those of the new branch come, each in its dialect', async () => {
    const { chain, url, ethereum } = await useReplica()
    const chosen = await (await useSocket(url)).subscribe('logs', { address: CONTRACTS[0] })
    const gapless = await (await useSocket(ethereum.url)).subscribe('logs')
    const dropped = chain.executed(6)
    chain.fork(chain.at(5), [{ transactions: 7 }, { nulls: 1 }, {}])
    const changes = (gaps: boolean) => [...removed(chain, dropped, gaps), ...added(chain, chain.executed(6), gaps)]
    await expect.poll(gapless).toMatchObject(changes(true))
    await expect.poll(chosen).toMatchObject(changes(false).filter(({ address }) => address === CONTRACTS[0]))
  })

  test('keep within the blocks that were named', async () => {
    const { chain, url } = await useReplica()
    const { subscribe } = await useSocket(url)
    const [bounded, all] = [await subscribe('logs', { fromBlock: '0xb', toBlock: '0xc' }), await subscribe('logs', {})]
    for (const _ of span(1, 5)) chain.extend()
    await expect.poll(all).toHaveLength(10)
    expect(bounded()).toMatchObject(added(chain, chain.executed(11, 12)))
  })

  test('follow the re-org that was recorded from Lotus', async () => {
    const { url, call, moveHead } = await useGateway({ head: scenario.reorg.orphans.at(-1)?.key ?? [] })
    const fromBlock = Number(await call('eth_blockNumber')) - 3
    const before = await call('eth_getLogs', { fromBlock })
    const logs = await (await useSocket(url)).subscribe('logs')
    await moveHead(69)
    const after = await call('eth_getLogs', { fromBlock })
    const notIn = (others: Json[]) => (log: Json) => !others.some(({ blockHash }) => blockHash === log.blockHash)
    const gone = before.filter(notIn(after)).map((log: Json) => ({ ...log, removed: true }))
    expect(gone).not.toEqual([])
    await expect.poll(logs).toEqual([...gone.reverse(), ...after.filter(notIn(before))])
  })

  test('that the node does not store close their socket, and hold up nobody else', async () => {
    vi.useFakeTimers({ toFake: ['Date'], shouldAdvanceTime: true })
    onTestFinished(() => void vi.useRealTimers())
    const { chain, url } = await useReplica()
    const [ofLogs, ofHeads] = [await useSocket(url), await useSocket(url)]
    const [logs, heads] = [await ofLogs.subscribe('logs'), await ofHeads.subscribe('newHeads')]
    chain.methods.ChainGetEvents = () => {
      vi.setSystemTime(Date.now() + 1000)
      throw new Error('ipld: could not find')
    }
    chain.extend()
    const reason = 'the Filecoin node stores no events, so logs cannot be followed'
    expect(await ofLogs.closed).toEqual({ code: 1011, reason })
    expect(logs()).toEqual([])
    await expect.poll(() => numbersOf(heads())).toEqual([10])
  })
})

test('newPendingTransactions announces each once, as a hash or whole', async () => {
  const { chain, url } = await useReplica()
  chain.submit()
  const { subscribe } = await useSocket(url)
  const [hashes, full] = [await subscribe('newPendingTransactions'), await subscribe('newPendingTransactions', true)]
  const first = chain.submit()
  await expect.poll(hashes).toEqual([first])
  await expect.poll(full).toHaveLength(1)
  chain.extend()
  const second = chain.submit()
  await expect.poll(hashes).toEqual([first, second])
  await expect.poll(full).toMatchObject([first, second].map((hash) => ({ hash, blockHash: null })))
})

test('a subscription is ended only by its own socket, under either name', async () => {
  const { chain, url } = await useReplica()
  const [own, other] = [await useSocket(url), await useSocket(url)]
  const { result: id } = await own.ask('Filecoin.EthSubscribe', 'newHeads')
  const kept = await own.subscribe('newHeads')
  expect((await other.ask('eth_unsubscribe', id)).result).toBe(false)
  expect((await own.ask('Filecoin.EthUnsubscribe', id)).result).toBe(true)
  expect((await own.ask('eth_unsubscribe', id)).result).toBe(false)
  chain.extend()
  await expect.poll(kept).toHaveLength(1)
  expect(own.received.filter(({ params }) => params?.subscription === id)).toEqual([])
})

test.for([
  [['syncing'], 'expected one of newHeads, logs, newPendingTransactions'],
  [['logs', { address: '0x12' }], 'address: expected an address'],
  [['logs', true], 'expected a filter object'],
  [['logs', { toBlock: 'finalized' }], 'use eth_newFilter'],
  [['logs', { fromBlock: '0x2', toBlock: '0x1' }], 'fromBlock is after toBlock'],
  [['newPendingTransactions', 5], 'expected true for whole transactions'],
] as const)('a subscription to %j is refused', async ([params, words]) => {
  const { ask } = await useSocket((await useReplica()).url)
  expect((await ask('eth_subscribe', ...params)).error).toEqual({
    code: -32602,
    message: expect.stringContaining(words),
  })
})

test('over HTTP there are no subscriptions', async () => {
  const { error } = await (await useReplica()).ask('eth_subscribe', ['newHeads'])
  expect(error).toEqual({ code: -32601, message: expect.stringContaining('notifications not supported') })
})

test("transactionReceipts announces each block's receipts, or those that are asked for", async () => {
  const { url, call, moveHead } = await useGateway({ head: scenario.blocks.transfers })
  const { subscribe, ask } = await useSocket(url)
  const { hash } = scenario.transactions.transferEip155
  const [all, one] = [
    await subscribe('transactionReceipts'),
    await subscribe('transactionReceipts', { transactionHashes: [hash] }),
  ]
  await moveHead(scenario.blocks.transfers + 1)
  await expect.poll(all).toEqual(await call('eth_getBlockReceipts', scenario.blocks.transfers))
  await expect.poll(one).toEqual([await call('eth_getTransactionReceipt', hash)])
  expect((await ask('eth_subscribe', 'newPendingTransactions', {})).error).toBeUndefined()
})
