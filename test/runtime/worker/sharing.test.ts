import { fileURLToPath } from 'node:url'
import { buildSync } from 'esbuild'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { startWorkerd } from '../../support/worker/workerd.ts'

// Each way to wait gets a promise that another request settles. `/heat` runs them all until they are optimized.
const WORKER = `
import { coalesce, createLease, createLimiter, createSingleFlight, MemoryPool, RequestTask, schedulerOf } from './limits/index.ts'
import { defaultRuntime, deferred } from './support/index.ts'

const host = { ...defaultRuntime, nextTurn: async () => {} }
let gate
const held = async () => void (await gate.promise)
const singleFlight = createSingleFlight(host)
const limit = createLimiter(host, 1)
const resources = { memory: new MemoryPool(1, host), scheduler: schedulerOf(host) }
const WAYS = {
  singleFlight: () => singleFlight('', held),
  coalesce: coalesce(host, 0, held),
  limit: (isFirst) => limit.run(async () => isFirst && held()),
  async memory(isFirst) {
    const task = new RequestTask(resources, createLease(''))
    await task.reserve(2 ** 21)
    if (isFirst) await held()
    task.close()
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
  const stdin = { contents: WORKER, resolveDir: fileURLToPath(new URL('../../../src', import.meta.url)) }
  const [{ text }] = buildSync({ stdin, bundle: true, format: 'esm', write: false }).outputFiles
  workerd = await startWorkerd({ settings: {}, wrapper: text })
})
afterAll(() => workerd.close())

const post = async (path: string) => (await fetch(workerd.url + path, { method: 'POST', body: path })).text()

test.each(['singleFlight', 'coalesce', 'limit', 'memory'])(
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
