import { expect, test } from 'vitest'
import { quantity } from '../../../src/codec/bytes.ts'
import { defaultRuntime, span } from '../../../src/support/index.ts'
import { useGateway } from '../../support/gateway.ts'
import { type Json, lotus, scenario } from '../../support/recording.ts'

const { blocks } = scenario
const CALLS = { tracer: 'callTracer' }

const SHAPES = {
  'the filecoin dialect': ({ call }, height) => call('trace_block', height),
  'the ethereum dialect': ({ ethereum }, height) => ethereum.call('trace_block', height),
  callTracer: ({ call }, height) => call('debug_traceBlockByNumber', height, CALLS),
  'callTracer with logs': ({ call }, height) =>
    call('debug_traceBlockByNumber', height, { ...CALLS, tracerConfig: { withLog: true } }),
  flatCallTracer: ({ call }, height) => call('debug_traceBlockByNumber', height, { tracer: 'flatCallTracer' }),
}

/** lotus-gateway with the answers that Lotus's own trace_block gave, or with `change` of them. */
async function behindLotusGateway(change: (traces: Json) => Json = (traces) => traces) {
  const intercept = (method: string, [height]: Json[]) => {
    const result = method === 'Filecoin.EthTraceBlock' ? change(lotus('trace_block', height)) : undefined
    return result && { result }
  }
  const sent = { requests: 0 }
  function fetch(url, init) {
    sent.requests++
    return defaultRuntime.fetch(url, init)
  }
  const settings = { indexWindow: 0, pollMs: 60_000 }
  return { ...(await useGateway({ node: { profile: 'gateway', intercept }, settings, runtime: { fetch } })), sent }
}

test.each(Object.entries(SHAPES))('every recorded block is as by StateCompute: %s', async (_, ask) => {
  const [full, limited] = await Promise.all([useGateway({ settings: { indexWindow: 0 } }), behindLotusGateway()])
  const heights = span(1, Number(await full.call('eth_blockNumber'))).filter(
    (height) => lotus('trace_block', quantity(height))?.length,
  )
  expect(heights.length).toBeGreaterThan(15)
  for (const height of heights) expect(await ask(limited, height), `block ${height}`).toEqual(await ask(full, height))
  expect(limited.node.takeCalls()['Filecoin.StateReplay']).toBeLessThan(150)
})

test.each(Object.entries(SHAPES))('a block of 200 takes at most 10 requests: %s', async (shape, ask) => {
  const gateway = await behindLotusGateway()
  await ask(gateway, blocks.funding)
  gateway.node.takeCalls()
  gateway.sent.requests = 0
  expect((await ask(gateway, blocks.busy)).length).toBeGreaterThanOrEqual(200)
  expect(gateway.sent.requests).toBeLessThanOrEqual(10)
  // Forty go through a proxy and emit a log, and Lotus does not tell in which frame.
  expect(gateway.node.takeCalls()['Filecoin.StateReplay']).toBe(shape === 'callTracer with logs' ? 40 : undefined)
})

test.each([
  ['has no trace_block', () => undefined],
  ['traces another branch', (traces) => traces.map((trace) => ({ ...trace, blockHash: `0x${'11'.repeat(32)}` }))],
  ['lists nothing', () => []],
])('the replays share requests where the node %s', async (_, change) => {
  const [full, limited] = await Promise.all([useGateway(), behindLotusGateway(change)])
  await limited.call('eth_getBlockByNumber', blocks.busy, true)
  limited.sent.requests = 0
  expect(await limited.call('trace_block', blocks.busy)).toEqual(await full.call('trace_block', blocks.busy))
  expect(limited.sent.requests).toBeLessThanOrEqual(7)
})

test('a transaction whose listed calls leave gas unexplained is replayed', async () => {
  const withHiddenCall = ([first, ...rest]) => [
    { ...first, result: { ...first.result, gasUsed: quantity(Number(first.result.gasUsed) - 6000) } },
    ...rest,
  ]
  const [full, limited] = await Promise.all([useGateway(), behindLotusGateway(withHiddenCall)])
  expect(await SHAPES.callTracer(limited, blocks.busy)).toEqual(await SHAPES.callTracer(full, blocks.busy))
  expect(limited.node.takeCalls()['Filecoin.StateReplay']).toBe(1)
})

test.each(Object.entries(SHAPES))('deployments are not replayed: %s', async (_, ask) => {
  const gateway = await behindLotusGateway()
  await ask(gateway, blocks.deploys)
  expect(gateway.node.takeCalls()['Filecoin.StateReplay']).toBeUndefined()
})

test('a transaction whose code may make more calls than Lotus lists is replayed, though its gas adds up', async () => {
  // As if the proxy's only call had reached no actor, and so had cost nothing.
  const withoutCalls = (traces) =>
    traces.flatMap((trace) =>
      trace.traceAddress.length ? [] : { ...trace, result: { ...trace.result, gasUsed: quantity(1e10) } },
    )
  const [full, limited] = await Promise.all([useGateway(), behindLotusGateway(withoutCalls)])
  expect(await SHAPES.callTracer(limited, blocks.busy)).toEqual(await SHAPES.callTracer(full, blocks.busy))
})

test("the pending block's rewards are an error, and never an empty list", async () => {
  const { chain, gateway } = await behindLotusGateway()
  await expect(gateway.services.traces.rewards(await chain.rounds.get('pending'))).rejects.toThrow(/StateCompute/)
})
