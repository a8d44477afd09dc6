import { setImmediate } from 'node:timers/promises'
import { expect, test, vi } from 'vitest'
import { coalesce, createSingleFlight } from '../../../src/limits/index.ts'
import { createCache } from '../../../src/store/cache.ts'
import { jsonFormat } from '../../../src/store/index.ts'
import { createMemoryStore } from '../../../src/store/memory.ts'
import { defaultRuntime, groupBy, span } from '../../../src/support/index.ts'

const namespaceOn = (tier) =>
  createCache(10_000, tier, defaultRuntime).namespace('word', { share: { format: jsonFormat(), costly: true } })

test('stays within its bound, and keeps what was used last', async () => {
  const cache = createCache(10_000, undefined, defaultRuntime)
  const namespace = cache.namespace('text')
  for (const n of span(1, 100)) await namespace.get(`${n}`, async () => 'x'.repeat(1000))
  expect(cache.bytes()).toBeLessThanOrEqual(10_000)
  expect([namespace.peek('1'), namespace.peek('100')?.length]).toEqual([undefined, 1000])
})

test('replicas that want the same value at once make it once', async () => {
  const tier = createMemoryStore()
  const make = vi.fn(async () => 'made')
  expect(await Promise.all(span(1, 3).map(() => namespaceOn(tier).get('id', make)))).toEqual(['made', 'made', 'made'])
  expect(make).toHaveBeenCalledOnce()
})

test('a failure is not kept', async () => {
  const namespace = namespaceOn(createMemoryStore())
  await expect(namespace.get('id', () => Promise.reject(new Error('no')))).rejects.toThrow('no')
  expect(await namespace.get('id', async () => 'made')).toBe('made')
})

test('a shared tier that fails or holds rubbish is passed over', async () => {
  const down = () => Promise.reject(new Error('down'))
  expect(await namespaceOn({ get: down, set: down, swap: down }).get('id', async () => 'made')).toBe('made')
  const tier = createMemoryStore()
  await tier.set('word:id', Uint8Array.of(0xff), 60_000)
  expect(await namespaceOn(tier).get('id', async () => 'made')).toBe('made')
  expect(await namespaceOn(tier).find('id')).toBe('made')
})

test('a fresh read never gives what was begun before the call', async () => {
  const finishes = []
  const read = coalesce(defaultRuntime, 0, () => new Promise((resolve) => finishes.push(resolve)))
  const first = read()
  await expect.poll(() => finishes.length).toBe(1)
  const later = [read(), read()]
  finishes[0]('old')
  await expect.poll(() => finishes.length).toBe(2)
  finishes[1]('new')
  expect(await Promise.all([first, ...later])).toEqual(['old', 'new', 'new'])
})

test.for([
  ['a single flight', (host, run) => createSingleFlight(host).bind(null, '', run)],
  ['a fresh read', (host, run) => coalesce(host, 0, run)],
])('those who wait for %s go on a few in each turn, whether it succeeds or fails', async ([, share]) => {
  for (const run of [async () => 'made', () => Promise.reject('failed')]) {
    let turn = 0
    const ask = share({ ...defaultRuntime, nextTurn: () => setImmediate().then(() => turn++) }, run)
    const note = (outcome) => `${outcome} in ${turn}`
    const outcomes = groupBy(await Promise.all(span(0, 150).map(() => ask().then(note, note))), String)
    expect([...outcomes.values()].map(({ length }) => length)).toEqual([1 + 64, 64, 22])
  }
})
