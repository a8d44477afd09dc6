import fc from 'fast-check'
import { expect, test } from 'vitest'
import { fromHex, toHex } from '../../../src/codec/bytes.ts'
import { bloomMatcher, logMatcher, MANY_CHOICES } from '../../../src/codec/log.ts'
import { bloomOf, eventToLog } from '../../../src/index.ts'
import { ethereumAddress, hash } from '../../support/arbitraries.ts'
import { lotus } from '../../support/recording.ts'

const log = fc.record({
  address: ethereumAddress,
  topics: fc.array(hash, { maxLength: 4 }),
  data: fc.uint8Array().map(toHex),
})
const entry = (key, value, codec = 0x55) => ({ key, codec, value })

test('a log round-trips through the event that the EVM emits for it', () => {
  fc.assert(
    fc.property(log, ({ topics, data }) => {
      const entries = topics.map((topic, index) => entry(`t${index + 1}`, fromHex(topic)))
      if (data !== '0x') entries.push(entry('d', fromHex(data)))
      expect(eventToLog({ emitter: 1, entries })).toEqual({ topics, data })
    }),
  )
})

test.each([
  ["a built-in actor's", [entry('$type', Uint8Array.of(0x61, 0x61), 0x51)]],
  ['one with a short topic', [entry('t1', new Uint8Array(31))]],
  ['one that skips a topic', [entry('t2', new Uint8Array(32))]],
])('%s event is no log', (_, entries) => {
  expect(eventToLog({ emitter: 1, entries })).toBeUndefined()
})

test("blooms equal Lotus's", () => {
  const receipts = lotus('eth_getBlockReceipts', '0x13')
  expect(receipts.some(({ logs }) => logs.length)).toBe(true)
  for (const { logs, logsBloom } of receipts) expect(bloomOf(logs)).toBe(logsBloom)
})

test('a bloom admits its own logs, and rules out a stranger', () => {
  fc.assert(
    fc.property(fc.array(log, { minLength: 1, maxLength: 3 }), (logs) => {
      const bloom = bloomOf(logs)
      const [{ address, topics }] = logs
      expect(bloomMatcher({ addresses: [address], topics: topics.map((topic) => [topic]) })(bloom)).toBe(true)
      expect(bloomMatcher({ addresses: [`0x${'5a'.repeat(20)}`], topics: [] })(bloom)).toBe(false)
    }),
  )
})

test('a list too long to hash rules out only a bloom without logs, and the other lists still count', () => {
  const addresses = Array(MANY_CHOICES + 1).fill(`0x${'5a'.repeat(20)}`)
  const bloom = bloomOf([{ address: addresses[0], topics: [] }])
  expect([bloom, bloomOf([])].map(bloomMatcher({ addresses, topics: [] }))).toEqual([true, false])
  expect(bloomMatcher({ addresses, topics: [[`0x${'11'.repeat(32)}`]] })(bloom)).toBe(false)
})

test('a trailing wildcard still asks for a topic in its place', () => {
  const matches = logMatcher({ addresses: [], topics: [['0x01'], []] })
  expect(matches({ address: '0x', topics: ['0x01'] })).toBe(false)
  expect(matches({ address: '0x', topics: ['0x01', '0x02'] })).toBe(true)
})
