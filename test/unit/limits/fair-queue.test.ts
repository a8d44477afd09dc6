import { setImmediate } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { createFairQueue } from '../../../src/limits/fair-queue.ts'
import { createScheduler, mapInTurns } from '../../../src/limits/index.ts'
import { defaultRuntime, span } from '../../../src/support/index.ts'

test("a client's little work passes at once while another's long work queues, but only so much in a turn", async () => {
  const pace = createFairQueue({ ...defaultRuntime, nextTurn: setImmediate })
  const queued = span(1, 10).map(() => pace('busy', 60_000))
  const waits = span(1, 6).map(() => pace('other', 1000))
  expect(waits.map((wait) => wait !== undefined)).toEqual([false, false, false, false, true, true])
  await Promise.all(waits)
  expect(pace('other', 1000)).toBeUndefined()
  await Promise.all(queued)
})

test('many clients cannot fill a turn with their little work', async () => {
  const pace = createFairQueue({ ...defaultRuntime, nextTurn: setImmediate })
  pace('busy', 60_000)
  const waits = span(1, 60).map((client) => pace(String(client), 1000))
  expect(waits.filter((wait) => wait === undefined)).toHaveLength(50)
  await Promise.all(waits)
})

test.each([
  ['short', 0, 3],
  ['long', 50, 40],
])('a list is mapped whole and in order, in turns that are %s', async (_, ms, expected) => {
  let turns = 0
  const scheduler = createScheduler({ nextTurn: async () => void turns++, turnMs: () => ms })
  const doubled = await mapInTurns(scheduler, span(1, 160), 1000, (item, at) => item + at + 1)
  expect([doubled, turns]).toEqual([span(1, 160).map((item) => 2 * item), expected])
})
