import { expect, test } from 'vitest'
import { z } from 'zod'
import { listOf, mapOf } from '../../../src/methods/collections.ts'
import { span } from '../../../src/support/index.ts'
import { useGateway } from '../../support/gateway.ts'

const ADDRESS = `0x${'ab'.repeat(20)}`
const many = (entry) => Array(190_000).fill(entry)
const overriding = (stateDiff) => [{}, 'latest', { [ADDRESS]: { stateDiff } }]
const SLOT = `2 (stateOverrides.${ADDRESS}.stateDiff`

test('what is before the first fault is read once, and nothing after it', () => {
  const read = []
  const entry = z.unknown().refine((value) => read.push(value) && value !== 'bad')
  expect(listOf(entry, '').safeParse(['a', 'bad', 'b']).success).toBe(false)
  expect(listOf(mapOf(z.string(), entry, ''), '').safeParse([{ x: 'c', y: 'bad', z: 'd' }]).success).toBe(false)
  expect(read.filter((value) => value !== 'bad')).toEqual(['a', 'c'])
})

test.each([
  [
    'eth_simulateV1',
    '0 (simulation.blockStateCalls[0].calls[1]): expected a transaction object',
    () => [{ blockStateCalls: [{ calls: [{}, ...many(1)] }] }],
  ],
  ['eth_getStorageValues', `0 (slots.${ADDRESS}[0]): expected a whole number`, () => [{ [ADDRESS]: many('x') }]],
  [
    'eth_call',
    `${SLOT}.k1): expected a whole`,
    () => overriding(Object.fromEntries(span(1, 30_000).map((n) => [`k${n}`, 1]))),
  ],
  ['eth_call', `${SLOT}.0x01): the same key is given twice`, () => overriding({ '0x1': 1, '0x01': 2 })],
  ['eth_call', `${SLOT}): expected an object of slots`, () => overriding([1])],
  ['trace_call', '1 (types[0]): expected trace or stateDiff', () => [{}, many('x')]],
  ['trace_callMany', '0 (calls): expected at most', () => [many(1)]],
  [
    'debug_traceCall',
    '2 (options.tracerConfig): expected',
    () => [{}, 'latest', { tracer: 'callTracer', tracerConfig: `{"unread":${'['.repeat(9000)}${']'.repeat(9000)}}` }],
  ],
])('%s names the first fault: %s', async (method, message, params) => {
  const { ask } = await useGateway()
  expect((await ask(method, params())).error).toMatchObject({ code: -32602, message: expect.stringContaining(message) })
})
