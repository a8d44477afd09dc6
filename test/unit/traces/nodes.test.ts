import { describe, expect, test } from 'vitest'
import { quantity } from '../../../src/codec/bytes.ts'
import { span } from '../../../src/support/index.ts'
import { shareOut } from '../../../src/traces/rewards.ts'
import { useGateway } from '../../support/gateway.ts'
import { contracts, type Json, lotus, scenario } from '../../support/recording.ts'
import { editing, framesIn } from '../../support/traces.ts'

const { blocks, transactions } = scenario
const VARIED = [
  blocks.deploys,
  blocks.moreDeploys,
  blocks.frames,
  blocks.failures,
  blocks.creations,
  blocks.multisigAndReplacement,
]
const WITH_LOGS = { tracer: 'callTracer', tracerConfig: { withLog: true } }

const everyFrame = (change: (frame: Json) => void) => editing((entry) => framesIn(entry.ExecutionTrace).forEach(change))

async function tracesFrom(intercept?: ReturnType<typeof editing>) {
  const { call, ethereum } = await useGateway({ node: intercept ? { intercept } : {} })
  const ask = (height: number) => [
    call('trace_block', height),
    ethereum.call('trace_block', height),
    call('debug_traceBlockByNumber', height, WITH_LOGS),
  ]
  return Promise.all(VARIED.flatMap(ask))
}

describe('the same traces come from', () => {
  const shapes: Record<string, ReturnType<typeof editing>> = {
    'a node of 2024': everyFrame((frame) => {
      const state = frame.InvokedActor?.State ?? {}
      Object.assign(state, { Address: state.DelegatedAddress ?? null, DelegatedAddress: undefined })
      frame.IpldOps = undefined
    }),
    'a node before Lotus 1.26': everyFrame((frame) => {
      frame.Msg.CodeCid = frame.InvokedActor?.State.Code ?? null
      Object.assign(frame, { InvokedActor: undefined, IpldOps: undefined })
    }),
    'Lotus 1.22, which names no actors and no codecs': everyFrame((frame) => {
      Object.assign(frame, { InvokedActor: undefined, IpldOps: undefined })
      frame.Msg.ParamsCodec = frame.MsgRct.ReturnCodec = undefined
    }),
    Forest: editing((entry) => {
      for (const frame of framesIn(entry.ExecutionTrace)) {
        if ([5, 10].includes(frame.MsgRct.ExitCode)) frame.MsgRct.ExitCode = 0
        const { Msg, InvokedActor = null, GasCharges, Subcalls } = frame
        Object.assign(frame, {
          InvokedActor,
          GasCharges: GasCharges ?? [],
          Subcalls: Subcalls?.length ? Subcalls : null,
          Logs: ['x'],
        })
        Object.assign(Msg, { Params: Msg.Params ?? '', ReadOnly: Msg.ReadOnly || null })
      }
      if (entry.ExecutionTrace.Msg.To === '<empty>') entry.ExecutionTrace = null
    }),
  }
  let current: Promise<Json> | undefined

  test.each(Object.keys(shapes))('%s', async (name) => {
    current ??= tracesFrom()
    expect(await tracesFrom(shapes[name])).toEqual(await current)
  })
})

describe('a message that cannot be decoded', () => {
  const GARBAGE = '/////w=='
  const spoil: Record<string, [cid: string, change: (frames: Json[]) => void]> = {
    'the parameters of a create': [
      transactions.spawn.cid,
      ([, create]) => Object.assign(create.Msg, { Params: GARBAGE }),
    ],
    'the result of a create': [
      transactions.spawn.cid,
      ([, create]) => Object.assign(create.MsgRct, { Return: GARBAGE }),
    ],
    'a create without a constructor': [
      transactions.spawn.cid,
      ([, create]) => Object.assign(create, { Subcalls: null }),
    ],
    'a delegate call': [transactions.nest.cid, (frames) => Object.assign(frames[5].Msg, { Params: GARBAGE })],
    'a delegate call of no code': [transactions.nest.cid, ([top]) => top.Subcalls.splice(1, 3)],
    'the result of a call': [transactions.nest.cid, ([top]) => Object.assign(top.MsgRct, { Return: GARBAGE })],
  }

  test.each(Object.entries(spoil))('is a native call, and spoils no other: %s', async (_, [cid, change]) => {
    const intercept = editing((entry) => entry.MsgCid['/'] === cid && change(framesIn(entry.ExecutionTrace)))
    const { call } = await useGateway({ node: { intercept } })
    const height = cid === transactions.nest.cid ? blocks.frames : blocks.creations
    const { hash } = cid === transactions.nest.cid ? transactions.nest : transactions.spawn
    const [traces, block] = await Promise.all([
      call('trace_block', height),
      call('eth_getBlockByNumber', height, false),
    ])
    expect([...new Set(traces.map((trace: Json) => trace.transactionHash))]).toEqual(block.transactions)
    expect(
      traces.some((trace: Json) => trace.transactionHash === hash && trace.action.input?.startsWith('0x868e10c4')),
    ).toBe(true)
  })
})

test('calls that are 1,024 deep are traced', async () => {
  const intercept = editing(({ MsgCid, ExecutionTrace }) => {
    if (MsgCid['/'] !== transactions.where.cid) return
    const leaf = { ...ExecutionTrace, GasCharges: null, IpldOps: undefined }
    ExecutionTrace.Subcalls = span(1, 1023).reduce((Subcalls: Json) => [{ ...leaf, Subcalls }], null)
  })
  const { call } = await useGateway({ node: { intercept } })
  const { hash } = transactions.where
  expect((await call('trace_transaction', hash)).at(-1).traceAddress).toHaveLength(1023)
  expect(framesIn(await call('debug_traceTransaction', hash, { tracer: 'callTracer' }), 'calls')).toHaveLength(1024)
})

test('a create that was undone shows its code, though the node never stored it', async () => {
  const undo = editing(({ MsgCid, MsgRct, ExecutionTrace }) => {
    if (MsgCid['/'] === transactions.spawn.cid) for (const end of [MsgRct, ExecutionTrace.MsgRct]) end.ExitCode = 33
  })
  const isCode = (method: string, [cid]: Json[]) => method === 'Filecoin.ChainReadObj' && cid['/'].startsWith('bafk')
  const missing = { error: { code: 1, message: 'ipld: could not find node' } }
  const { call } = await useGateway({
    node: { intercept: (...asked) => (isCode(...asked) ? missing : undo(...asked)) },
  })
  expect((await call('trace_transaction', transactions.spawn.hash))[1].result.code).toBe(
    contracts.Child.deployedBytecode,
  )
})

test('a trace that lacks a message is an error, and is not kept', async () => {
  let isFaulty = true
  const intercept = editing((entry) => isFaulty && Object.assign(entry, { MsgCid: { '/': transactions.fundBob.cid } }))
  const { ask, call } = await useGateway({ node: { intercept } })
  expect((await ask('trace_block', [blocks.tokens])).error?.code).toBe(-32002)
  isFaulty = false
  expect((await call('trace_block', blocks.tokens)).length).toBeGreaterThan(3)
})

describe('the work for the node', () => {
  test('is one trace for a hundred requests at once, in any shape', async () => {
    const { call, ethereum, node } = await useGateway({ settings: { indexWindow: 0 } })
    await Promise.all(
      span(1, 25).flatMap(() => [
        call('trace_block', blocks.frames),
        ethereum.call('trace_block', blocks.frames),
        call('trace_replayBlockTransactions', blocks.frames, ['trace']),
        call('debug_traceBlockByNumber', blocks.frames, { tracer: 'callTracer' }),
      ]),
    )
    expect(node.takeCalls()['Filecoin.StateCompute']).toBe(1)
  })

  test('leaves out tipsets without messages', async () => {
    const { call, node } = await useGateway()
    expect(await call('trace_filter', { fromBlock: 45, toBlock: 60 })).toHaveLength(4)
    expect(node.takeCalls()['Filecoin.StateCompute']).toBe(4)
  })

  test('behind lotus-gateway is only the messages asked for, each once', async () => {
    const { call, node } = await useGateway({ node: { profile: 'gateway' } })
    const replays = () => node.takeCalls()['Filecoin.StateReplay']
    await call('trace_transaction', (await call('eth_getBlockByNumber', blocks.busy, false)).transactions[150])
    expect(replays()).toBe(1)
    await call('trace_filter', { fromBlock: blocks.busy, toBlock: 'latest', after: 2, count: 3 })
    expect(replays()).toBe(5)
    await Promise.all([call('trace_block', blocks.busy), call('trace_replayBlockTransactions', blocks.busy, ['trace'])])
    expect(replays()).toBe(194)
  })
})

describe('a tipset that StateCompute does not give is replayed', () => {
  test.each([
    ['too large, and asked for once', { code: -32008, message: 'Response is too big' }, 1],
    ['failing in unknown words, and asked for again', { code: 1, message: 'new words' }, 2],
  ])('%s', async (_, error, computations) => {
    const intercept = (method: string, [height]: Json[]) =>
      method === 'Filecoin.StateCompute' && height === blocks.frames ? { error } : undefined
    const { call, node } = await useGateway({ node: { intercept } })
    const traces = await call('trace_block', blocks.frames)
    expect(await call('trace_transaction', transactions.nest.hash)).toHaveLength(
      lotus('trace_transaction', transactions.nest.hash).length,
    )
    expect(traces).toHaveLength(lotus('trace_block', quantity(blocks.frames)).length)
    expect(node.takeCalls()['Filecoin.StateCompute']).toBe(computations)
    await call('trace_block', blocks.tokens)
    expect(node.takeCalls()).not.toHaveProperty(['Filecoin.StateReplay'])
  })
})

describe('without StateCompute', () => {
  test('the rewards that the state gives are those of the trace', async () => {
    const [full, limited] = await Promise.all([useGateway(), useGateway({ node: { profile: 'gateway' } })])
    const rewardsOf = ({ gateway: { services } }: typeof full) =>
      Promise.all(span(0, 42).map(async (height) => services.traces.rewards(await services.chain.rounds.get(height))))
    const traced = await rewardsOf(full)
    expect(traced.flat().length).toBeGreaterThan(40)
    expect(await rewardsOf(limited)).toEqual(traced)
    expect(limited.node.takeCalls()).not.toHaveProperty(['Filecoin.StateReplay'])
  })

  test('what was mined is shared out to the unit', () => {
    for (const reward of span(1000, 1030).map(BigInt)) {
      const parts = [1n, 3n, 2n].map((wins) => (reward * wins) / 5n)
      expect(
        shareOut(
          parts.reduce((a, b) => a + b),
          [1n, 3n, 2n],
        ),
      ).toEqual(parts)
    }
    expect(() => shareOut(7n, [1n, 1n])).toThrow('no sum of block rewards')
  })
})
