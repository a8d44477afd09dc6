import { createRequire } from 'node:module'
import { fileURLToPath } from 'node:url'
import { buildSync } from 'esbuild'
import { afterAll, beforeAll, expect, test, vi } from 'vitest'
import { startWorkerd } from '../../support/worker/workerd.ts'

// Each way to wait gets a promise that another request settles. `/heat` runs them all until they are optimized.
const WORKER = `
import { coalesce, createSharedLimit, createSingleFlight, defaultRuntime, deferred } from './support/index.ts'
import { createSemaphore } from './filecoin/upstream/semaphore.ts'
import { createMemoryBudget } from './limits/memory.ts'

const host = { ...defaultRuntime, nextTurn: async () => {} }
let gate
const held = async () => void (await gate.promise)
const singleFlight = createSingleFlight(host)
const limit = createSharedLimit(1)
const semaphore = createSemaphore({ size: 1, queue: 10, timeoutMs: 60_000 })
const memory = createMemoryBudget({ requestMemoryMb: 1, writeTimeoutMs: 60_000 }, host)
const WAYS = {
  singleFlight: () => singleFlight('', held),
  coalesce: coalesce(host, 0, held),
  limit: (isFirst) => limit(async () => isFirst && held()),
  semaphore: (isFirst) => semaphore.run(async () => isFirst && held()),
  async memory(isFirst) {
    const account = memory.open({ client: '' })
    await account.take(2 ** 21)
    if (isFirst) await held()
    account.close()
  },
}

let waiting = 0
export class Follower {}
export class Shard {}
export default {
  async fetch(request) {
    const [, name, place] = new URL(request.url).pathname.split('/')
    if (name === 'waiting') return Response.json(waiting)
    if (name === 'open') gate.resolve()
    else if (name === 'heat') {
      for (let round = 0; round < 8000; round++) {
        gate = deferred()
        const all = Promise.all([WAYS[place](true), WAYS[place](false)])
        gate.resolve()
        await all
      }
    } else {
      const timer = setInterval(() => {}, 1000)
      if (place === 'first') gate = deferred()
      waiting++
      await WAYS[name](place === 'first')
      waiting--
      clearInterval(timer)
    }
    const body = await request.text()
    await scheduler.wait(50)
    return new Response(body)
  },
}`

let workerd
beforeAll(async () => {
  // The build of the compatibility date has the fault that `deferred` avoids. The current one does not.
  vi.stubEnv('MINIFLARE_WORKERD_PATH', createRequire(import.meta.url)('workerd-oldest').default)
  const stdin = { contents: WORKER, resolveDir: fileURLToPath(new URL('../../../src', import.meta.url)) }
  const [{ text }] = buildSync({ stdin, bundle: true, format: 'esm', write: false }).outputFiles
  workerd = await startWorkerd({ settings: {}, wrapper: text }).finally(vi.unstubAllEnvs)
})
afterAll(() => workerd.close())

const post = async (path: string) => (await fetch(workerd.url + path, { method: 'POST', body: path })).text()

test.each(['singleFlight', 'coalesce', 'limit', 'semaphore', 'memory'])(
  'after waiting for another by %s, a request goes on as itself, even in optimized code',
  async (name) => {
    for (const _ of [1, 2, 3]) await post(`/heat/${name}`)
    const paths = [`/${name}/first`, `/${name}/second`, `/${name}/third`]
    const answers = []
    for (const path of paths) {
      answers.push(post(path))
      await expect.poll(() => post('/waiting')).toBe(String(answers.length))
    }
    await post('/open')
    expect(await Promise.all(answers)).toEqual(paths)
  },
)
