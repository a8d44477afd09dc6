import { setImmediate } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { schedulerOf, TIP } from '../../../src/limits/index.ts'
import { defaultRuntime, span } from '../../../src/support/index.ts'

const client = (name) => ({ priority: 'client', client: name })
const LONG = 60_000

/** A scheduler whose turn has been used up. */
function createBusy() {
  const scheduler = schedulerOf({ ...defaultRuntime, nextTurn: () => setImmediate() })
  scheduler.pace(client('first'), LONG)
  return scheduler
}

test("a client's little work passes at once while another's long work queues, but only so much in a turn", async () => {
  const { pace } = createBusy()
  const queued = span(1, 10).map(() => pace(client('busy'), LONG))
  const waits = span(1, 6).map(() => pace(client('other'), 1000))
  expect(waits.map((wait) => wait !== undefined)).toEqual([false, false, false, false, true, true])
  await Promise.all(waits)
  expect(pace(client('other'), 1000)).toBeUndefined()
  await Promise.all(queued)
})

test('many clients cannot fill a turn with their little work', async () => {
  const { pace } = createBusy()
  const waits = span(1, 60).map((name) => pace(client(String(name)), 1000))
  expect(waits.filter((wait) => wait === undefined)).toHaveLength(50)
  await Promise.all(waits)
})

test('the tip has every other turn, and clients share the rest however much each has queued', async () => {
  const { pace, waiting } = createBusy()
  let order = ''
  const steps = [...'aaabcTT'].map(async (name) => {
    await pace(name === 'T' ? TIP : client(name), LONG)
    order += name
  })
  await Promise.all(steps)
  expect([order, waiting()]).toEqual(['TaTbcaa', 0])
})
