import { afterEach, beforeEach, expect, test, vi } from 'vitest'
import { coalesce, createLimiter, createSingleFlight } from '../../../src/limits/index.ts'
import { defaultRuntime, deferred, ignore, LimitError, sleep } from '../../../src/support/index.ts'
import { nextAlarm } from '../../../src/worker/follower/schedule.ts'
import { createWatchdog, currentInvocation, Invocation, keepAlive } from '../../../src/worker/invocation.ts'

const context = { waitUntil: ignore }
const run = (work, subrequests = 10) => new Invocation(subrequests).run(context, work)
const { signal: staying } = new AbortController()
const host = { ...defaultRuntime, keepAlive }
const never = () => new Promise<never>(ignore)
const answered = () => currentInvocation().spend(async () => 'answer')
const unanswered = () =>
  currentInvocation().spend<string>((signal) => new Promise((_, reject) => signal.addEventListener('abort', reject)))

beforeEach(() => void vi.useFakeTimers())
afterEach(() => void vi.useRealTimers())

test('work that outlives its client passes to a waiter before the platform drops it', async () => {
  const [flight, client] = [createSingleFlight<string>(host), new AbortController()]
  const first = run(() => createWatchdog(ignore)(client.signal, () => flight('', unanswered))).catch((error) => error)
  const second = run(() => flight('', answered))
  await vi.advanceTimersByTimeAsync(60_000)
  expect(await Promise.race([second, 'waiting'])).toBe('waiting')
  client.abort()
  await vi.advanceTimersByTimeAsync(29_000)
  expect([await first, await second]).toEqual([expect.any(LimitError), 'answer'])
})

test('so does work that outlives its answer, however long that took', async () => {
  const flight = createSingleFlight<string>(host)
  async function answerAndLeave() {
    await sleep(60_000)
    flight('', unanswered).catch(ignore)
  }
  void run(() => createWatchdog(ignore)(staying, answerAndLeave))
  await vi.advanceTimersByTimeAsync(60_000)
  const second = run(() => flight('', answered))
  await vi.advanceTimersByTimeAsync(20_000)
  expect(await Promise.race([second, 'waiting'])).toBe('waiting')
  await vi.advanceTimersByTimeAsync(9000)
  expect(await second).toBe('answer')
})

test('a fresh run that its starter cannot afford passes to the next caller', async () => {
  const read = coalesce(host, 0, answered)
  const outcomes = await Promise.allSettled([run(read, 0), run(read)])
  expect(outcomes).toMatchObject([{ reason: expect.any(LimitError) }, { value: 'answer' }])
})

test('an invocation that shares the work of another never waits on its promise, which is costly', async () => {
  const [flight, { promise, resolve }] = [createSingleFlight<string>(host), deferred<string>()]
  void run(() => flight('', () => promise))
  const waits = vi.spyOn(promise, 'then')
  const answer = run(() => flight('', never))
  resolve('answer')
  expect([await answer, waits.mock.calls.length]).toEqual(['answer', 0])
})

test('an invocation lasts until the work that it has joined is done, though its answer did not need that', async () => {
  const [flight, { promise, resolve }, cleanUp] = [createSingleFlight<string>(host), deferred<string>(), vi.fn()]
  void run(() => flight('', () => promise))
  await run(async () => {
    currentInvocation().defer(cleanUp)
    void flight('', never)
  })
  await vi.advanceTimersByTimeAsync(1000)
  expect(cleanUp).not.toHaveBeenCalled()
  resolve('answer')
  await vi.advanceTimersByTimeAsync(0)
  expect(cleanUp).toHaveBeenCalledOnce()
})

test('an invocation that the platform has ended is noticed, and one that is only slow is not', async () => {
  const [onLoss, timers] = [vi.fn(), vi.spyOn(globalThis, 'setInterval')]
  const watch = createWatchdog(onLoss)
  void run(() => watch(staying, never))
  await vi.advanceTimersByTimeAsync(60_000)
  expect(onLoss).not.toHaveBeenCalled()

  clearInterval(timers.mock.results[0]?.value)
  const waiter = run(() => watch(staying, never))
  await vi.advanceTimersByTimeAsync(13_000)
  expect(await waiter).toBeUndefined()
  expect(await run(() => watch(staying, answered))).toBe('answer')
  expect(onLoss).toHaveBeenCalledOnce()
})

test.for([
  ["another's work", () => createSingleFlight(host).bind(null, '', never)],
  ['a permit', () => createLimiter(host, 1).run.bind(null, never)],
])('a request that waits for %s when its client leaves is not taken for one that was ended', async ([, share]) => {
  const [onLoss, timers, client, wait] = [vi.fn(), vi.spyOn(globalThis, 'setInterval'), new AbortController(), share()]
  const watch = createWatchdog(onLoss)
  void run(() => watch(staying, wait))
  run(() => watch(client.signal, wait)).catch(ignore)
  client.abort()
  await vi.advanceTimersByTimeAsync(30_000)
  // The platform now drops the request, with its timers.
  clearInterval(timers.mock.results[1]?.value)
  await vi.advanceTimersByTimeAsync(60_000)
  expect(onLoss).not.toHaveBeenCalled()
})

const epochFrom = (beganAt: number) => ({ beganAt, length: 30_000 })

test.each([
  ['never when idle', { needs: 'nothing' }, undefined],
  ['for the next step of the index', { needs: 'nothing', stepMs: 200 }, 200],
  ['when the next epoch begins', { needs: 'head' }, 24_000],
  ['at the next poll once it has begun', { needs: 'head', epoch: epochFrom(-35_000) }, 500],
  ['at the next poll if the node did not answer', { needs: 'head', epoch: undefined }, 500],
  ['at the next poll on a chain that runs ahead of the clock', { needs: 'head', epoch: epochFrom(5000) }, 500],
  ['each second for the pool', { needs: 'pool' }, 1000],
] as const)('the Follower wakes %s', (_, situation, at) => {
  expect(nextAlarm({ now: 0, epoch: epochFrom(-6000), stepMs: undefined, pollMs: 500, ...situation })).toBe(at)
})
