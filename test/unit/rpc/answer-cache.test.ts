import { expect, onTestFinished, test, vi } from 'vitest'
import { createGateway } from '../../../src/index.ts'
import { span } from '../../../src/support/index.ts'
import { startReplayNode } from '../../support/replay-node.ts'

/** As on Workers, nothing follows the head: a call reads it when the last reading is too old. */
async function useIdleGateway() {
  const node = await startReplayNode()
  node.setHead(20)
  onTestFinished(node.close)
  vi.useFakeTimers({ toFake: ['Date'] })
  onTestFinished(() => void vi.useRealTimers())
  const gateway = createGateway({ upstream: node.url })
  const runs = vi.spyOn(gateway.services.chain.blocks, 'block')
  const body = JSON.stringify({ id: 1, method: 'eth_getBlockByNumber', params: ['latest', false] })
  const ask = async () => Number((await (await gateway.request('/', { method: 'POST', body })).json()).result.number)
  return { node, runs, ask }
}

test('calls that come while the head is read share one run', async () => {
  const { runs, ask } = await useIdleGateway()
  expect(await Promise.all(span(1, 20).map(ask))).toEqual(Array(20).fill(19))
  expect(runs).toHaveBeenCalledTimes(1)
})

test('a kept answer is given again if the head proves to be the same, and not if it has moved', async () => {
  const { node, runs, ask } = await useIdleGateway()
  await ask()
  vi.setSystemTime(Date.now() + 10_000)
  expect([await ask(), runs.mock.calls.length]).toEqual([19, 1])
  node.setHead(21)
  vi.setSystemTime(Date.now() + 10_000)
  expect([await ask(), runs.mock.calls.length]).toEqual([20, 2])
})
