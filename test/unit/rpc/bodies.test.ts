import { describe, expect, test, vi } from 'vitest'
import { quantity, word } from '../../../src/codec/bytes.ts'
import { lengthOf, PIECE_BYTES, replyToText, toJson } from '../../../src/rpc/reply.ts'
import { parseRequest } from '../../../src/rpc/request.ts'
import { jsonSize, span } from '../../../src/support/index.ts'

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
