import { afterEach, beforeEach, expect, test, vi } from 'vitest'
import { NodeError } from '../../../src/filecoin/index.ts'
import { createHorizon } from '../../../src/indexer/horizon.ts'

beforeEach(() => void vi.useFakeTimers({ toFake: ['Date'] }))
afterEach(() => void vi.useRealTimers())

test('a "not found" that several steps shared puts an epoch off no longer than one does', async () => {
  const horizon = createHorizon({})
  const view = { latest: { height: 10 } }
  const refused = [{ kind: 'hashes', height: 10, error: new NodeError('missing', 'ChainGetBlockMessages') }]
  const waits = []
  for (let tries = 0; tries < 3; tries++) {
    for (let steps = 0; steps < 3; steps++) await horizon.learn([], refused, view, 0)
    waits.push(horizon.retryAt(10) - Date.now())
    vi.setSystemTime(horizon.retryAt(10))
  }
  expect(waits).toEqual([250, 750, 2250])
})
