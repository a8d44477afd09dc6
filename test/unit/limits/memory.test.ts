import fc from 'fast-check'
import { describe, expect, test, vi } from 'vitest'
import { quantity, word } from '../../../src/codec/bytes.ts'
import { createMemoryPool } from '../../../src/limits/memory.ts'
import { lengthOf, PIECE_BYTES, toJson } from '../../../src/rpc/json.ts'
import { replyToText } from '../../../src/rpc/reply.ts'
import { parseRequest } from '../../../src/rpc/request.ts'
import { defaultRuntime, jsonSize, span } from '../../../src/support/index.ts'

const MB = 1024 * 1024
const runtime = { ...defaultRuntime, nextTurn: async () => undefined }
const createPool = () => createMemoryPool(64, runtime)

/** Opens requests of so many MB until there is no room. The last is outside the pool. */
function fill(pool, client, megabytes = 4) {
  const leases = []
  for (;;) {
    const lease = pool.lease({ client })
    if (!lease.tryTake(megabytes * MB)) return leases
    leases.push(lease)
  }
}

describe('the pool', () => {
  test('gives a client as much as it leaves free, and lets one request go beyond it', () => {
    const pool = createPool()
    expect(['a', 'b', 'c'].map((client) => fill(pool, client).length)).toEqual([8 + 1, 4, 2])
  })

  test("keeps room for a client's smaller requests", () => {
    const pool = createPool()
    fill(pool, 'a')
    expect([fill(pool, 'a', 1).length, fill(pool, 'a', 1 / 16).length]).toEqual([8, 128])
  })

  test("answers a newcomer's small request when many clients have left nothing", () => {
    const pool = createPool()
    for (const client of span(1, 30)) fill(pool, String(client), 1 / 16)
    expect(fill(pool, 'newcomer', 1 / 16)).toHaveLength(4)
  })

  test('gives freed room to the oldest request, and lets another client go beyond it next', async () => {
    const pool = createPool()
    const held = fill(pool, 'a')
    const [older, newer, huge] = ['a', 'a', 'b'].map((client) => pool.lease({ client }))
    const admitted = []
    const [, first, second] = Object.entries({ newer, older, huge }).map(([name, lease]) =>
      lease.take((name === 'huge' ? 500 : 4) * MB).then(
        () => admitted.push(name),
        () => {},
      ),
    )
    held[0].close()
    await first
    held.at(-1).close()
    await second
    expect(admitted).toEqual(['older', 'huge'])
    newer.close()
  })

  test('ends the wait of a client that has gone, and refuses one that has too many requests waiting', async () => {
    const pool = createMemoryPool(1, runtime)
    fill(pool, 'a')
    const signal = { aborted: false }
    const waits = span(1, 81).map(() =>
      pool
        .lease({ client: 'a', signal })
        .take(MB)
        .catch(({ message }) => message),
    )
    expect(await waits.pop()).toContain('request-memory-mb')
    signal.aborted = true
    pool.lease({ client: 'b' }).close()
    expect([new Set(await Promise.all(waits)), pool.waiting()]).toEqual([new Set(['the client has gone']), 0])
  })

  test('lets any growing requests finish, within the limit and one of them', async () => {
    const steps = fc.array(fc.integer({ min: 1, max: 12 * MB }), { minLength: 1, maxLength: 8 })
    const requests = fc.array(fc.tuple(fc.constantFrom('a', 'b', 'c'), steps), { minLength: 20, maxLength: 60 })
    const property = fc.asyncProperty(requests, async (all) => {
      const pool = createPool()
      const largest = Math.max(...all.map(([, sizes]) => sizes.reduce((a, b) => a + b)))
      async function grow([client, sizes]) {
        const lease = pool.lease({ client })
        for (const bytes of sizes) {
          await lease.take(bytes)
          expect(pool.heldBytes()).toBeLessThanOrEqual(1.5 * 64 * MB + largest)
        }
        lease.close()
      }
      await Promise.all(all.map(grow))
      expect(pool.heldBytes()).toBe(0)
    })
    await fc.assert(property, { seed: 1, numRuns: 30 })
  })
})

test('a long value is encoded in pieces, as JSON.stringify encodes it', async () => {
  const long = 'é"'.repeat(PIECE_BYTES / 2)
  const rows = span(1, 9000).map((n) => ({ n, text: 'x'.repeat(n % 200), absent: undefined }))
  for (const value of [long, [long], rows, { absent: undefined, rows, nested: [[], undefined, [long, 1], { long }] }]) {
    const pause = vi.fn()
    const json = await toJson(value, jsonSize(value), pause)
    expect(replyToText(json) === JSON.stringify(value)).toBe(true)
    expect(jsonSize(value)).toBeLessThanOrEqual(lengthOf(json))
    expect(Math.max(...json.map(({ length }) => length))).toBeLessThan(2 * PIECE_BYTES)
    expect(pause).toHaveBeenCalled()
  }
})

describe('a body', () => {
  const limits = { maxBodyBytes: 1_000_000, maxBatch: 10, maxJsonDepth: 8 }
  const nested = (depth) => `${'['.repeat(depth)}${']'.repeat(depth)}`

  function parsing(text) {
    const parse = vi.spyOn(JSON, 'parse')
    try {
      return { ...parseRequest(text, limits), parsed: parse.mock.calls.map(([{ length }]) => length) }
    } finally {
      parse.mockRestore()
    }
  }

  test('is parsed once, without what is nested too deep, which fails only its own call', () => {
    const entry = (id, depth) => `{"params":${nested(depth)},"method":"[\\\\\\"[{","id":${id}}`
    const { calls, parsed } = parsing(`[${entry('1.0', 8)},${entry('2e0', 9)},${entry(3, 400_000)}]`)
    expect(calls.map(({ id, invalid }) => [id, invalid?.message.includes('max-json-depth')])).toEqual([
      ['1.0', undefined],
      ['2e0', true],
      ['3', true],
    ])
    expect(parsed).toEqual([expect.toSatisfy((length) => length < 300)])
  })

  test("keeps an id among the parameters apart from the call's", () => {
    const { calls } = parsing('{"id":1.0,"method":"m","params":{"id":-1,"text":"\\"id\\":2"}}')
    expect(calls).toEqual({ id: '1.0', method: 'm', params: { id: -1, text: '"id":2' } })
  })

  test('that is not JSON is refused with the place of the fault', () => {
    expect(() => parsing('{"id":1,}')).toThrow(/not valid JSON \(.* position 8/)
    expect(() => parsing(`{}${']:,'.repeat(300_000)}`)).toThrow(/not valid JSON \(.* position 2/)
  })

  test('is refused for its number of values', () => {
    expect(() => parsing(`{"params":[${'{},'.repeat(60_000)}{}]}`)).toThrow(/too many JSON values/)
  })

  test('is refused for the members of one object, but not if they are whole words', () => {
    const bodyOf = (count, spell) =>
      JSON.stringify({
        id: 1,
        method: 'm',
        params: [Object.fromEntries(span(1, count).map((n) => [spell(n), spell(n)]))],
      })
    const maxBodyBytes = 5 * 2 ** 20
    const parse = (body) => parseRequest(body, { ...limits, maxBodyBytes })
    expect(() => parse(bodyOf(50_000, quantity))).toThrow(/too many JSON values/)
    expect(parse(bodyOf(Math.floor(maxBodyBytes / 138), word)).calls).toMatchObject({ method: 'm' })
  })
})
