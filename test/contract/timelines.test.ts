// The slow-call log and the shares of a quota both ask whose call is running.

import { AsyncLocalStorage } from 'node:async_hooks'
import { afterAll, describe, expect, test } from 'vitest'
import { timelines as onNode } from '../../src/node/timelines.ts'
import { deferred, ignore, sleep, Timeline } from '../../src/support/index.ts'

describe.for([
  ['Node', onNode],
  ['Workers', new AsyncLocalStorage()],
])('the timelines of %s', ([, timelines]) => {
  afterAll(() => timelines.disable?.())
  const runAs = (client, work) => timelines.run(Object.assign(new Timeline(), { client }), work)
  const whose = () => timelines.getStore()?.client

  async function after(wait) {
    await wait
    return whose()
  }

  test('calls that overlap each keep their own, across timers and failures', async () => {
    const waits = { a: () => sleep(2), b: () => sleep(0), c: () => Promise.reject(new Error('failed')).catch(ignore) }
    const seen = Object.entries(waits).map(([client, wait]) => runAs(client, () => after(wait())))
    expect([whose(), await Promise.all(seen), whose()]).toEqual([undefined, ['a', 'b', 'c'], undefined])
  })

  test('a call whose wait another ends goes on as itself', async () => {
    const { promise, resolve } = runAs('maker', deferred)
    const seen = [runAs('waiter', () => after(promise)), after(promise)]
    runAs('ender', resolve)
    expect(await Promise.all(seen)).toEqual(['waiter', undefined])
  })

  test('a call within a call ends without taking the outer one with it, even by an error', () => {
    const seen = runAs('outer', () => {
      expect(() => runAs('inner', () => JSON.parse(whose()))).toThrow('inner')
      return whose()
    })
    expect(seen).toBe('outer')
  })
})
