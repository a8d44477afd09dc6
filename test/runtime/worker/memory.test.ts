import { once } from 'node:events'
import { expect, onTestFinished, test } from 'vitest'
import { WebSocket } from 'ws'
import { SMALL_BYTES } from '../../../src/limits/memory.ts'
import { span } from '../../../src/support/index.ts'
import { clientOf } from '../../support/gateway.ts'
import { describeWithRedis, useRedis } from '../../support/redis.ts'
import { useSyntheticNode } from '../../support/worker/synthetic.ts'
import { PATIENT } from '../../support/worker/worker.ts'
import { startWorkerd } from '../../support/worker/workerd.ts'

/** An invocation holds its request's signal. A GET tells how many of those have not been collected. */
const COUNTING = `import worker from './worker.js'
export * from './worker.js'
const signals = []
export default {
  fetch(request, env, context) {
    if (request.method === 'GET') return Response.json(signals.filter((signal) => signal.deref()).length)
    signals.push(new WeakRef(request.signal))
    return worker.fetch(request, env, context)
  },
}`

const REQUESTS = 30
/** What is made once in an isolate may hold the request that made it. */
const FIRST_REQUESTS = 3

/** Asks for cold blocks and for answers that are streamed. Gives a function that counts the requests still in memory. */
async function useAfterRequests(settings = {}) {
  const { url: upstream } = await useSyntheticNode({ epochs: REQUESTS, transactions: 20, logs: 3 })
  const { url, runtime, close } = await startWorkerd({
    settings: { ...PATIENT, upstream, ...settings },
    wrapper: COUNTING,
    miniflare: { inspectorPort: 0 },
  })
  onTestFinished(close)
  const { call } = clientOf(url)
  for (const height of span(1, REQUESTS / 2)) {
    expect(await call('eth_getBlockByNumber', `0x${height.toString(16)}`, false)).toHaveProperty('hash')
    const logs = await call('eth_getLogs', { fromBlock: '0x1', toBlock: '0x3' })
    expect(JSON.stringify(logs).length).toBeGreaterThan(SMALL_BYTES)
  }
  const inspector = new WebSocket(new URL('/core:user:fevm-gateway', await runtime.getInspectorURL()))
  onTestFinished(() => inspector.terminate())
  await once(inspector, 'open')
  return async () => {
    inspector.send(JSON.stringify({ id: 1, method: 'HeapProfiler.collectGarbage' }))
    return (await fetch(url)).json()
  }
}

test('an answered request does not stay in memory', async () => {
  await expect.poll(await useAfterRequests()).toBeLessThanOrEqual(FIRST_REQUESTS)
})

describeWithRedis('with Redis', () => {
  test('nor does its connection', async () => {
    const { url } = await useRedis()
    await expect.poll(await useAfterRequests({ redis: url })).toBeLessThanOrEqual(FIRST_REQUESTS)
  })
})
