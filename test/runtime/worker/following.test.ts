import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { span } from '../../../src/support/index.ts'
import { added, removed, useSocket } from '../../support/follow.ts'
import { IS_LONG_RUN } from '../../support/machine.ts'
import { lotus, scenario } from '../../support/recording.ts'
import { useSyntheticNode } from '../../support/worker/synthetic.ts'
import { useWorker, useWorkerOn } from '../../support/worker/worker.ts'

const hashOf = ({ hash }: { hash: string }) => hash

test('a subscription, a filter and a receipt follow the recorded re-org', async () => {
  const { orphans, before } = scenario.reorg
  const orphaned = before.eth_getTransactionReceipt
  const worker = await useWorker({ head: scenario.blocks.forkPoint })
  const socket = await useSocket(worker.url)
  const [heads, logs] = [await socket.subscribe('newHeads'), await socket.subscribe('logs', { address: orphaned.to })]
  const filter = await worker.call('eth_newFilter', { address: orphaned.to })
  const blockOfReceipt = async () =>
    (await worker.call('eth_getTransactionReceipt', orphaned.transactionHash))?.blockHash
  const inOrphan = (removed: boolean) => expect.objectContaining({ blockHash: orphaned.blockHash, removed })

  worker.node.setHead(orphans[1]?.key ?? [])
  await expect.poll(() => heads().map(hashOf)).toContain(orphaned.blockHash)
  await expect.poll(logs).toContainEqual(inOrphan(false))
  await expect.poll(blockOfReceipt).toBe(orphaned.blockHash)
  expect(await worker.call('eth_getFilterChanges', filter)).toContainEqual(inOrphan(false))

  worker.node.setHead(scenario.blocks.afterReorg + 1)
  await expect.poll(logs).toContainEqual(inOrphan(true))
  await expect.poll(() => worker.call('eth_blockNumber')).toBe('0x28')
  const receipt = lotus('eth_getTransactionReceipt', orphaned.transactionHash)
  expect(await blockOfReceipt()).toBe(receipt.blockHash)
  await worker.forget()
  expect(await worker.call('eth_getFilterChanges', filter)).toContainEqual(inOrphan(true))
})

test('sockets, subscriptions and the index outlive hibernation', async () => {
  const { chain, url, takeCalls } = await useSyntheticNode({ epochs: 50 })
  // In the long run workerd itself has the object hibernate, which it does after 10 s without an event.
  const worker = await useWorkerOn(url, { pollMs: IS_LONG_RUN ? 15_000 : 600_000 })
  const old = chain.hashesOf(chain.at(3))[0]
  const socket = await useSocket(`${worker.url}/ethereum`)
  expect((await socket.ask('eth_getTransactionReceipt', `0x${'77'.repeat(32)}`)).result).toBeNull()
  const [dropped, logs] = [await socket.subscribe('newHeads'), await socket.subscribe('logs', {})]
  await socket.ask('eth_unsubscribe', dropped.id)
  await worker.takeSeen()

  const [replaced, base] = [chain.at(49), chain.at(48)]
  chain.fork(base, [{}, {}, {}])
  if (!IS_LONG_RUN) await worker.sleepUntilAlarm()
  const changes = [...removed(chain, [replaced], true), ...added(chain, [chain.at(49), chain.at(50)], true)]
  await expect.poll(logs, { timeout: 60_000 }).toMatchObject(changes)
  expect(await worker.takeSeen()).toMatchObject({ wakings: 1, alarms: 1 })
  expect(dropped()).toEqual([])

  takeCalls()
  expect(await worker.call('eth_getTransactionReceipt', old)).toMatchObject({ blockNumber: '0x3' })
  expect(takeCalls()['Filecoin.ChainGetTipSetByHeight']).toBeLessThan(5)
  expect((await socket.ask('eth_unsubscribe', logs.id)).result).toBe(true)
})

test('an idle gateway has no alarm, even with a socket open', async () => {
  const { chain, url } = await useSyntheticNode()
  const worker = await useWorkerOn(url)
  const [socket, leaver] = [await useSocket(worker.url), await useSocket(worker.url)]
  await socket.ask('eth_blockNumber')
  await worker.call('eth_newBlockFilter')
  expect([await worker.hasAlarm(), (await worker.seen()).alarms]).toEqual([false, 0])

  const pending = await leaver.subscribe('newPendingTransactions')
  const hash = chain.submit()
  await expect.poll(pending).toEqual([hash])
  leaver.socket.close()
  expect((await leaver.closed).code).toBe(1000)
  await expect.poll(worker.hasAlarm).toBe(false)
})

test('alarms finish the index that a lookup began, and it is kept with the filters over a restart', async () => {
  const { chain, url, takeCalls } = await useSyntheticNode({ epochs: 200, transactions: 2 })
  const durableObjectsPersist = mkdtempSync(join(tmpdir(), 'fevm-objects-'))
  onTestFinished(() => rmSync(durableObjectsPersist, { recursive: true }))
  const start = () => useWorkerOn(url, { indexWaitMs: 0, indexRate: 10_000 }, { durableObjectsPersist })
  const [old, unknown] = [chain.hashesOf(chain.at(2))[0], `0x${'77'.repeat(32)}`]

  const first = await start()
  const filter = await first.call('eth_newBlockFilter')
  expect((await first.ask('eth_getTransactionReceipt', [old])).error.message).toBe(
    'transaction indexing is in progress',
  )
  const metrics = () => fetch(`${first.url}/metrics`).then((response) => response.text())
  await expect.poll(metrics).toMatch(/index_coverage_ratio{.*} 1$/m)
  await expect.poll(first.hasAlarm).toBe(false)
  await first.close()

  takeCalls()
  const second = await start()
  expect(await second.call('eth_getTransactionReceipt', old)).toMatchObject({ blockNumber: '0x2' })
  expect(await second.call('eth_getTransactionReceipt', unknown)).toBeNull()
  expect(takeCalls()['Filecoin.ChainGetTipSetByHeight']).toBeLessThan(5)
  const executed = chain.head()
  chain.extend()
  await expect.poll(() => second.call('eth_getFilterChanges', filter)).toEqual([executed.hash])
})

test("holds a client to its number of sockets, and frees a closed one's place", async () => {
  const worker = await useWorker({ settings: { maxSocketsPerClient: 1 } })
  const { socket } = await useSocket(worker.url)
  await expect(useSocket(worker.url)).rejects.toThrow('429')
  socket.terminate()
  await expect.poll(() => useSocket(worker.url).then(() => true)).toBe(true)
})

test('a socket that floods is closed, while one with all the calls that it may have is answered', async () => {
  const worker = await useWorker({ node: { delay: 50 }, settings: { maxSocketCalls: 100 } })
  const [flooding, busy] = [await useSocket(worker.url), await useSocket(worker.url)]
  const message = (id: number) => JSON.stringify({ id, method: 'eth_getBalance', params: [`0x${'ab'.repeat(20)}`] })
  for (const id of span(1001, 1100)) busy.socket.send(message(id))
  await expect.poll(() => busy.received.filter(({ result }) => result).length).toBe(100)
  const cold = JSON.stringify({ id: 1, method: 'eth_getBlockReceipts', params: ['0x20'] })
  for (const _ of span(1, 2000)) flooding.socket.send(cold)
  expect(await flooding.closed).toEqual({ code: 1013, reason: expect.stringContaining('too many messages') })
  await expect.poll(async () => (await worker.seen()).busy).toBe(0)
  expect((await busy.ask('eth_chainId')).result).toBe('0x1df5e76')
})

test('reading pauses in a flood and at no other time, and loses no message', async () => {
  const worker = await useWorker({ node: { delay: 50 } })
  const { socket, received, ask, subscribe } = await useSocket(worker.url)
  await subscribe('newHeads')
  for (const _ of span(1, 100)) await ask('eth_chainId')
  expect((await worker.seen()).pauses).toBe(0)

  // Its timers are still set when the pauses begin.
  const cold = ask('eth_getBlockReceipts', '0x20')
  const ids = span(1001, 3000)
  for (const id of ids) socket.send(JSON.stringify({ id, method: 'eth_chainId' }))
  const answered = () => received.filter(({ id, result }) => id > 1000 && result === '0x1df5e76')
  await expect.poll(() => answered().length).toBe(ids.length)
  expect((await cold).result).toBeInstanceOf(Array)
  expect((await worker.seen()).pauses).toBeGreaterThan(0)
})
