import { afterAll, describe, expect, test } from 'vitest'
import { span } from '../../../src/support/index.ts'
import { startGateway, useGateway } from '../../support/gateway.ts'
import { contracts, type Json, scenario } from '../../support/recording.ts'
import { editing, framesIn } from '../../support/traces.ts'

const { blocks, transactions, accounts } = scenario
const { Probe, Other, Child, Token } = scenario.contracts
const { ask, call, ethereum, close } = await startGateway()
afterAll(close)

type Name = keyof typeof transactions
const debug = (name: Name, tracer: string, tracerConfig = {}) =>
  call('debug_traceTransaction', transactions[name].hash, { tracer, tracerConfig })
const openEthereum = (name: Name) => ethereum.call('trace_transaction', transactions[name].hash)
const sum = (frames: Json[]) => frames.reduce((gas, frame) => gas + Number(frame.gasUsed), 0)

describe('callTracer', () => {
  test("agrees with every receipt, and holds each of its logs once in the receipt's order", async () => {
    const inOrder = ({ logs = [], calls = [] }: Json): Json[] =>
      span(0, calls.length).flatMap((at) => [
        ...logs.filter(({ position }: Json) => Number(position) === at),
        ...(calls[at] ? inOrder(calls[at]) : []),
      ])
    const options = { tracer: 'callTracer', tracerConfig: { withLog: true } }
    let seen = 0
    for (const height of span(0, blocks.rivalNonces)) {
      const block = await ethereum.call('eth_getBlockByNumber', height, true)
      const receipts = await ethereum.call('eth_getBlockReceipts', height)
      const traces = await ethereum.call('debug_traceBlockByHash', block.hash, options)
      expect(traces.map(({ txHash }: Json) => txHash)).toEqual(block.transactions.map(({ hash }: Json) => hash))
      for (const [at, { result }] of traces.entries()) {
        const [{ from, gas, value }, { gasUsed, status, logs }] = [block.transactions[at], receipts[at]]
        expect([result.from, result.gas, result.value, result.gasUsed, !result.error]).toEqual([
          from,
          gas,
          value,
          gasUsed,
          status === '0x1',
        ])
        expect(inOrder(result).map(({ index, address, data }) => [index, address, data])).toEqual(
          logs.map(({ logIndex, address, data }: Json) => [logIndex, address, data]),
        )
        for (const frame of framesIn(result, 'calls')) {
          expect(Number(frame.gasUsed)).toBeGreaterThanOrEqual(sum(frame.calls ?? []))
          expect(Number(frame.gasUsed)).toBeLessThanOrEqual(Number(frame.gas))
        }
        seen++
      }
    }
    expect(seen).toBeGreaterThan(70)
  })

  test('shows each type of call, a caught revert, and where the logs fall between them', async () => {
    const top = await debug('nest', 'callTracer', { withLog: true })
    expect(top.calls).toMatchObject([
      { type: 'CALL', from: Probe, to: Other, value: '0x5', logs: [{ address: Other }] },
      { type: 'CALL', error: 'execution reverted', revertReason: 'plain words' },
      { type: 'DELEGATECALL', from: Probe, to: Other, value: '0x5', logs: [{ address: Probe }] },
      { type: 'STATICCALL' },
    ])
    expect(top.calls[1]).not.toHaveProperty('logs')
    expect(top.calls[3]).not.toHaveProperty('value')
    expect(top.logs.map(({ position }: Json) => position)).toEqual(['0x0', '0x3'])
    const { calls: _calls, logs: _logs, ...alone } = top
    expect(await debug('nest', 'callTracer', { onlyTopCall: true })).toEqual(alone)
  })

  test('tells CREATE2 from CREATE, and gives a failed one no address', async () => {
    const { calls } = await debug('spawn', 'callTracer')
    const code = contracts.Child.deployedBytecode
    expect(calls).toMatchObject([
      { type: 'CREATE', value: '0xa', output: code },
      { type: 'CREATE2', output: code },
      { type: 'CREATE', revertReason: 'seed is zero' },
    ])
    expect(calls[2]).not.toHaveProperty('to')
  })

  test('shows a self-destruct, also of a contract that the same transaction made', async () => {
    const transfer = { type: 'SELFDESTRUCT', from: Child, value: '0x3e8', gas: '0x0', gasUsed: '0x0', input: '0x' }
    expect((await debug('selfDestruct', 'callTracer')).calls).toMatchObject([transfer])
    const { calls } = await debug('spawnAndDestroy', 'callTracer')
    expect(calls[1].calls).toMatchObject([{ type: 'SELFDESTRUCT', from: calls[0].to, value: '0x14' }])
  })

  test.each([
    ['revertPanic', { error: 'execution reverted', revertReason: 'division or modulo by zero' }],
    ['invalidOpcode', { error: 'invalid opcode: INVALID' }],
    ['outOfGas', { error: 'out of gas' }],
    ['tooLittleGasToStart', { error: 'out of gas', to: Probe, gasUsed: '0x0' }],
    ['nativeBadMethod', { error: 'actor error: ErrUnhandledMessage(22)' }],
  ] as const)('words the failure of %s', async (name, expected) => {
    expect(await debug(name, 'callTracer')).toMatchObject(expected)
  })

  test('says so when the trace does not account for the logs', async () => {
    const intercept = editing(({ ExecutionTrace }) => Object.assign(ExecutionTrace, { GasCharges: null }))
    const bare = await useGateway({ node: { intercept } })
    const options = { tracer: 'callTracer', tracerConfig: { withLog: true } }
    await expect(bare.call('debug_traceTransaction', transactions.nest.hash, options)).rejects.toThrow(
      'which calls emitted',
    )
  })
})

test("Geth's other tracers of frames", async () => {
  expect(await debug('recurse', '4byteTracer')).toEqual({
    '0xb2041d21-32': framesIn(await debug('recurse', 'callTracer'), 'calls').length,
  })
  expect(await debug('nest', 'noopTracer')).toEqual({})
  const flat = await debug('spawn', 'flatCallTracer')
  expect(flat.map(({ action }: Json) => action.creationMethod)).toEqual([undefined, 'create', 'create2', 'create'])
  expect(flat[3]).toMatchObject({ error: 'execution reverted', result: { code: expect.stringMatching(/^0x08c379a0/) } })
  const [, outOfGas] = await debug('starve', 'flatCallTracer', { convertParityErrors: true })
  expect([outOfGas.error, outOfGas.result, outOfGas.transactionHash]).toEqual([
    'Out of gas',
    undefined,
    transactions.starve.hash,
  ])
})

describe('the ethereum dialect', () => {
  test('gives a failure no result, and counts the gas of subcalls', async () => {
    const [top, ...inner] = await openEthereum('nest')
    expect(inner[1].error).toBe('Reverted')
    expect(inner[1]).not.toHaveProperty('result')
    expect(top.result.gasUsed).toBe((await call('eth_getTransactionReceipt', transactions.nest.hash)).gasUsed)
    const [[, outer], [, own]] = await Promise.all([
      openEthereum('recurse'),
      call('trace_transaction', transactions.recurse.hash),
    ])
    expect(Number(outer.result.gasUsed)).toBeGreaterThan(2 * Number(own.result.gasUsed))
  })

  test('has suicide entries, which a filter finds by either party', async () => {
    const [, suicide] = await openEthereum('selfDestruct')
    expect(suicide).toMatchObject({ type: 'suicide', action: { address: Child, balance: '0x3e8' }, result: null })
    const filter = {
      fromBlock: blocks.creations,
      toBlock: blocks.creations,
      fromAddress: Child,
      toAddress: suicide.action.refundAddress,
    }
    expect(await ethereum.call('trace_filter', filter)).toEqual([suicide])
  })

  test('ends a block with a reward for each block of its tipset', async () => {
    const block = await ethereum.call('eth_getBlockByNumber', blocks.severalBlocks, false)
    const traces = await ethereum.call('trace_block', block.hash)
    const rewards = traces.slice(traces.findIndex(({ type }: Json) => type === 'reward'))
    expect(rewards).toHaveLength(Number(block.gasLimit) / 1e10)
    expect(rewards[0]).toEqual({
      type: 'reward',
      action: { author: block.miner, rewardType: 'block', value: `0x${(21759699101842010216n).toString(16)}` },
      result: null,
      subtraces: 0,
      traceAddress: [],
      blockHash: block.hash,
      blockNumber: blocks.severalBlocks,
      transactionHash: null,
      transactionPosition: null,
    })
    const filter = { fromBlock: block.number, toBlock: block.number }
    expect(await ethereum.call('trace_filter', { ...filter, toAddress: [block.miner] })).toEqual([rewards[0]])
    expect(await ethereum.call('trace_filter', filter)).toEqual(traces)
  })

  test('has nothing at a null round, where the filecoin dialect has its error', async () => {
    const answers = await Promise.all(span(1, 40).map((height) => ask('eth_getBlockByNumber', [height, false])))
    const height = answers.findIndex(({ error }) => error) + 1
    for (const [method, ...rest] of [
      ['trace_block'],
      ['trace_replayBlockTransactions', ['trace']],
      ['debug_traceBlockByNumber', {}],
    ]) {
      expect(await ethereum.call(method as string, height, ...rest)).toEqual([])
      expect((await ask(method as string, [height, ...rest])).error.code).toBe(12)
    }
  })
})

describe('trace_filter', () => {
  test.each(['filecoin', 'ethereum'])('pages through the %s dialect without gaps or repeats', async (dialect) => {
    const page = (more = {}) =>
      (dialect === 'ethereum' ? ethereum.call : call)('trace_filter', { fromBlock: 1, toBlock: 20, ...more })
    const all = await page()
    const pages = await Promise.all(span(0, all.length / 7).map((at) => page({ after: 7 * at, count: 7 })))
    expect(pages.flat()).toEqual(all)
    expect(await page({ count: 0 })).toEqual([])
  })

  test('takes either list in the mode union', async () => {
    const filter = { fromBlock: blocks.tokens, toBlock: blocks.frames, fromAddress: [Probe], toAddress: [Token] }
    const count = async (change: Json) => (await call('trace_filter', { ...filter, ...change })).length
    const [both, from, to] = await Promise.all([{}, { toAddress: null }, { fromAddress: null }].map(count))
    expect(await count({ mode: 'union' })).toBe(Number(from) + Number(to) - Number(both))
    expect(Math.min(Number(from), Number(to))).toBeGreaterThan(Number(both))
  })

  test('refuses too much in words on which clients split a range, but never one block', async () => {
    const limited = await useGateway({ settings: { maxTraceRange: 10, maxTraces: 50 } })
    const filter = (fromBlock: number, toBlock: number) => limited.ask('trace_filter', [{ fromBlock, toBlock }])
    expect((await filter(1, 12)).error).toEqual({
      code: -32005,
      message: 'block range too large: maximum block range: 10',
    })
    expect((await filter(28, 34)).error.message).toBe(
      'query returned more than 50 results; block range too large. Try with this block range [0x1c, 0x1f]',
    )
    expect((await filter(blocks.busy, blocks.busy)).result).toHaveLength(360)
  })

  test('stops when it has taken too long, and names the range that it finished', async () => {
    const hurried = await useGateway({ node: { delay: 5 }, settings: { traceFilterMs: 1 } })
    await expect(hurried.call('trace_filter', { fromBlock: 6, toBlock: 60 })).rejects.toThrow(
      'block range too large. Try with this block range [0x6, 0x9]',
    )
  })
})

test('trace_get finds a call by its address in the tree', async () => {
  const { hash } = transactions.spawnAndDestroy
  const all = await call('trace_transaction', hash)
  expect(await call('trace_get', hash, ['0x1', '0x0'])).toEqual(all.at(-1))
  expect(await call('trace_get', hash, [])).toEqual(all[0])
  expect(await call('trace_get', hash, [9])).toBeNull()
})

test('debug_getRawTransaction gives back the bytes that were sent', async () => {
  for (const name of [
    'transfer1559',
    'transferEip155',
    'transferHomestead',
    'deployToken',
    'inHead',
    'inPool',
  ] as const) {
    expect(await call('debug_getRawTransaction', transactions[name].hash)).toBe(transactions[name].raw)
  }
  expect(await call('debug_getRawTransaction', `0x${'1'.repeat(64)}`)).toBeNull()
  await expect(call('debug_getRawTransaction', transactions.nativeBlsSend.hash)).rejects.toThrow(
    'native Filecoin message',
  )
})

test.each([
  ['debug_traceTransaction', [transactions.inPool.hash], /^transaction not found/],
  ['debug_traceBlockByNumber', [9999], /^block #9999 not found/],
  ['debug_traceBlockByNumber', [6, { tracer: '{ step() {} }' }], /JavaScript tracers are not run/],
  ['debug_traceBlockByNumber', [6, { tracer: 'callTracer', tracerConfig: { withLog: 'maybe' } }], /withLog/],
  ['trace_replayBlockTransactions', [6, ['vmTrace']], /in place of vmTrace/],
  ['trace_filter', [{ fromAddress: [accounts.alice.address, '0x1'] }], /fromAddress/],
])('%s says what is wrong with %j', async (method, params, words) => {
  expect((await ask(method, params)).error.message).toMatch(words)
})
