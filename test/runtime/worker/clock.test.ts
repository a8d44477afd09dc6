import { expect, onTestFinished, test } from 'vitest'
import { span } from '../../../src/support/index.ts'
import { asm, repeat } from '../../support/assembly.ts'
import { program } from '../../support/evm.ts'
import { useSocket } from '../../support/follow.ts'
import { clientOf } from '../../support/gateway.ts'
import { startReplayNode } from '../../support/replay-node.ts'
import { PATIENT } from '../../support/worker/worker.ts'
import { startWorkerd } from '../../support/worker/workerd.ts'

/** In that build only `performance.now` is the held clock. */
const AS_ON_CLOUDFLARE = `export * from './worker.js'
export { default } from './worker.js'
Date.now = () => Math.floor(performance.timeOrigin + performance.now())`

async function useWorkerWithHeldClock(settings = {}) {
  const node = await startReplayNode()
  onTestFinished(node.close)
  node.setHead(20)
  const all = { ...PATIENT, upstream: node.url, ...settings }
  const { url, close } = await startWorkerd({ settings: all, wrapper: AS_ON_CLOUDFLARE, holdsClock: true })
  onTestFinished(close)
  return { url, node }
}

test('while sockets keep the Follower computing, a subscriber hears of every head, and the node is read', async () => {
  const { url, node } = await useWorkerWithHeldClock({ callTimeoutMs: 600_000 })
  const [subscriber, other, ...busy] = await Promise.all(span(1, 6).map(() => useSocket(url)))
  const heads = await subscriber.subscribe('newHeads')
  let [isBusy, calls] = [true, 0]
  const working = busy.map(async ({ ask }) => {
    while (isBusy) expect(await ask('eth_call', ...program(asm(repeat(20_000 + calls++))))).toHaveProperty('result')
  })
  await expect.poll(() => calls).toBeGreaterThan(4)
  for (const count of span(1, 5)) {
    node.setHead(20 + count)
    await expect.poll(() => heads().at(-1)?.number).toBe(`0x${(19 + count).toString(16)}`)
  }
  expect(await other.ask('eth_getBlockByNumber', '0x5', true)).toHaveProperty('result.hash')
  isBusy = false
  await Promise.all(working)
})

test('a call that only computes is ended by --call-timeout-ms', async () => {
  const { url } = await useWorkerWithHeldClock({ callTimeoutMs: 40, pollMs: 600_000 })
  const { ask } = clientOf(url)
  // Once its state is cached, only its own turns move the clock. A block's gas lasts for about 16 of them.
  await expect.poll(() => ask('eth_call', program(asm(repeat(1))))).toHaveProperty('result')
  const { error } = await ask('eth_call', program(asm(repeat(100_000_000))))
  expect(error.message).toContain('takes over 40 ms')
})
