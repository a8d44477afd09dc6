// Uploads that have not ended hold what they declare. A client sees that there is room for one when it is read.

import { setImmediate } from 'node:timers/promises'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { createGateway } from '../../../src/index.ts'
import { deferred, span } from '../../../src/support/index.ts'

const MB = 1024 * 1024
const CALL = new TextEncoder().encode('{"id":1,"method":"web3_clientVersion"}')

function start(requestMemoryMb = 64) {
  const gateway = createGateway(
    { upstream: 'http://127.0.0.1:1', requestMemoryMb, maxBodyBytes: 1000 * MB },
    { peerOf: ({ req }) => req.header('client'), runtime: { nextTurn: async () => {} } },
  )
  const post = (client, source, headers = {}, signal?) => {
    const body = new ReadableStream(source, { highWaterMark: 0 })
    return gateway.request('/', { method: 'POST', duplex: 'half', body, signal, headers: { client, ...headers } })
  }

  function upload(client, megabytes) {
    const [ending, leaving] = [deferred(), new AbortController()]
    async function pull(stream) {
      own.isRead = true
      await ending.promise
      stream.enqueue(CALL)
      stream.close()
    }
    const own = {
      isRead: false,
      leave: () => leaving.abort(),
      finish: () => Promise.all([ending.resolve(), own.response]),
      response: undefined,
    }
    own.response = post(client, { pull }, { 'content-length': String(megabytes * MB) }, leaving.signal)
    return own
  }

  /** Begins uploads until one is not read, and gives the others. */
  async function fill(client, megabytes = 4) {
    const read = []
    for (;;) {
      const next = upload(client, megabytes)
      await setImmediate()
      if (!next.isRead) {
        next.leave()
        return read
      }
      read.push(next)
    }
  }

  return { memory: gateway.services.chain.memory, post, upload, fill }
}

test('a client gets half of what the others leave free, and one request may go beyond the pool', async () => {
  const { fill } = start()
  expect([await fill('a'), await fill('b'), await fill('c')].map(({ length }) => length)).toEqual([8 + 1, 4, 2])
})

test("a client's large requests leave room for its smaller ones", async () => {
  const { fill } = start()
  await fill('a')
  expect([await fill('a', 1), await fill('a', 1 / 16)].map(({ length }) => length)).toEqual([8, 128])
})

test("a newcomer's small requests are served when many clients have left nothing", async () => {
  const { fill } = start(4)
  for (const client of span(1, 30)) await fill(String(client), 1 / 16)
  expect(await fill('newcomer', 1 / 16)).toHaveLength(4)
})

test('freed room goes to the oldest request, and another client is the next to go beyond the pool', async () => {
  const { fill, upload } = start()
  const held = await fill('a')
  const waiting = [upload('a', 4), upload('a', 4), upload('b', 500)]
  async function readAfter({ finish }) {
    await finish()
    await setImmediate()
    return waiting.map(({ isRead }) => isRead)
  }
  expect(await readAfter(held[0])).toEqual([true, false, false])
  expect(await readAfter(held.at(-1))).toEqual([true, false, true])
})

test('a client with 80 requests waiting for each MB is refused, and nothing waits on once it has gone', async () => {
  const { memory, upload } = start(1)
  const [_served, ...waiting] = span(0, 81).map(() => upload('a', 1))
  const refused = await waiting.pop().response
  expect([refused.status, await refused.text()]).toEqual([429, expect.stringContaining('request-memory-mb')])
  for (const { leave } of waiting) leave()
  await upload('b', 1 / 16).finish()
  const errors = await Promise.all(waiting.map(async ({ response }) => (await (await response).json()).error.message))
  expect([new Set(errors), memory.waiting()]).toEqual([new Set(['the client has gone']), 0])
})

test('any requests that grow are all answered, within the pool and one of them', async () => {
  const spaces = new Uint8Array(MB / 8).fill(0x20)
  const chunks = fc.array(fc.integer({ min: 1, max: spaces.length }), { minLength: 1, maxLength: 8 })
  const requests = fc.array(fc.tuple(fc.constantFrom('a', 'b', 'c'), chunks), { minLength: 20, maxLength: 40 })
  const property = fc.asyncProperty(requests, async (all) => {
    const { memory, post } = start(1)
    let peak = 0
    async function send([client, sizes]) {
      const left = [...sizes.map((size) => spaces.subarray(0, size)), CALL]
      function pull(stream) {
        peak = Math.max(peak, memory.heldBytes())
        stream.enqueue(left.shift())
        if (!left.length) stream.close()
      }
      return (await post(client, { pull })).json()
    }
    for (const answer of await Promise.all(all.map(send))) expect(answer).toHaveProperty('result')
    // Parsing a body is taken to need up to seven times its size.
    const largest = 8 * Math.max(...all.map(([, sizes]) => sizes.reduce((a, b) => a + b, CALL.length)))
    expect(peak).toBeLessThanOrEqual(1.5 * MB + largest)
    await expect.poll(memory.heldBytes).toBe(0)
  })
  await fc.assert(property, { numRuns: 8 })
})
