import { expect, onTestFinished, test, vi } from 'vitest'
import { BACKGROUND, createLimiter, createSingleFlight, TIP } from '../../../src/limits/index.ts'
import { defaultRuntime, deferred } from '../../../src/support/index.ts'

const client = (name, signal?) => ({ priority: 'client', client: name, signal })

/** A limiter whose one permit is held until `release`. */
function createHeld(options?) {
  const [limiter, { promise, resolve }] = [createLimiter(defaultRuntime, 1, options), deferred()]
  void limiter.run(() => promise, client('holder'))
  return { ...limiter, release: resolve }
}

test('the tip goes first, and clients and the background take turns', async () => {
  const { run, release } = createHeld()
  let order = ''
  const runs = [...'BaaabcT'].map((name) =>
    run(async () => (order += name), { T: TIP, B: BACKGROUND }[name] ?? client(name)),
  )
  release()
  await Promise.all(runs)
  expect(order).toBe('TBabcaa')
})

test('a spare permit goes only to a client that holds none', async () => {
  const { run, release } = createHeld({ spare: 1 })
  const work = vi.fn(async () => 'done')
  const own = run(work, client('holder'))
  expect([await run(async () => 'done', client('other')), work.mock.calls.length]).toEqual(['done', 0])
  release()
  expect(await own).toBe('done')
})

test("a client that has filled its queue leaves room in another's, and none starts after too long a wait", async () => {
  vi.useFakeTimers()
  onTestFinished(() => void vi.useRealTimers())
  const { run, release } = createHeld({ waiting: { count: 2, ms: 1000, error: () => new Error('overloaded') } })
  const refused = []
  for (const name of 'aaab') run(async () => {}, client(name)).catch(() => refused.push(name))
  await vi.advanceTimersByTimeAsync(999)
  expect(refused).toEqual(['a'])
  const recent = run(async () => 'done', client('c'))
  await vi.advanceTimersByTimeAsync(1)
  release()
  expect([await recent, refused]).toEqual(['done', [...'aaab']])
})

test.for([
  ['goes on while one caller stays', [true, false], ['made', 'made']],
  ['is dropped when the last has gone', [true, true], ['the client has gone', 'the client has gone']],
])('shared work %s', async ([, gone, expected]) => {
  const [{ run, release }, share] = [createHeld(), createSingleFlight(defaultRuntime)]
  const make = vi.fn(async () => 'made')
  const signals = gone.map(() => ({ aborted: false }))
  const answers = signals.map((signal) => share('', (all) => run(make, all), client('a', signal)))
  for (const [at, signal] of signals.entries()) signal.aborted = gone[at]
  release()
  expect(await Promise.all(answers.map((answer) => answer.catch(({ message }) => message)))).toEqual(expected)
  expect(make).toHaveBeenCalledTimes(gone.includes(false) ? 1 : 0)
})
