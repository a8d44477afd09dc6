import { encodeFunctionData } from 'viem'
import { afterAll, describe, expect, test } from 'vitest'
import { word } from '../../../src/codec/bytes.ts'
import { startGateway, useGateway } from '../../support/gateway.ts'
import { contracts, exchanges, type Json, scenario } from '../../support/recording.ts'
import { framesIn } from '../../support/traces.ts'

const { blocks, transactions, accounts } = scenario
const { Probe, Other, Child } = scenario.contracts
const { call, ethereum, close } = await startGateway()
afterAll(close)

type Name = keyof typeof transactions
const debug = (name: Name, options = {}) => call('debug_traceTransaction', transactions[name].hash, options)
const DIFF = { tracer: 'prestateTracer', tracerConfig: { diffMode: true } }
const probe = (functionName: string, ...args: unknown[]) => ({
  from: accounts.alice.address,
  to: Probe,
  data: encodeFunctionData({ abi: contracts.Probe.abi, functionName, args }),
})

describe('state', () => {
  test.each([blocks.transfers, blocks.frames, blocks.creations])(
    "the stateDiffs of block %i lead from its parent's state to its own",
    async (height) => {
      const read = async (key: string, block: number) => {
        const [address, part] = key.split(' ')
        const method = { balance: 'eth_getBalance', nonce: 'eth_getTransactionCount', code: 'eth_getCode' }[
          part as string
        ]
        return method ? call(method, address, block) : call('eth_getStorageAt', address, part, block)
      }
      const values = new Map<string, string>()
      const number = (hex: string) => BigInt(hex === '0x' ? 0 : hex)
      for (const { stateDiff } of await call('trace_replayBlockTransactions', height, ['stateDiff'])) {
        for (const [address, { storage, ...parts }] of Object.entries<Json>(stateDiff)) {
          for (const [part, delta] of Object.entries<Json>({ ...parts, ...storage })) {
            if (delta === '=') continue
            const key = `${address} ${part}`
            expect(number(delta['*']?.from ?? delta['-'] ?? '0x'), key).toBe(
              number(values.get(key) ?? (await read(key, height - 1))),
            )
            values.set(key, delta['*']?.to ?? delta['+'] ?? '0x')
          }
        }
      }
      expect(values.size).toBeGreaterThan(8)
      for (const [key, value] of values) expect(number(value), key).toBe(number(await read(key, height)))
    },
  )

  test('prestateTracer lists what was read, and diffMode what changed', async () => {
    const [all, { pre, post }] = await Promise.all([debug('nest', { tracer: 'prestateTracer' }), debug('nest', DIFF)])
    expect(all[Other]).toMatchObject({
      balance: '0x0',
      nonce: 1,
      code: contracts.Probe.deployedBytecode,
      storage: { [word(0)]: word(0) },
    })
    expect(pre[Other]).not.toHaveProperty('storage')
    expect(post[Other]).toEqual({ balance: '0x5', storage: { [word(0)]: word(11) } })
    const bare = await debug('nest', {
      tracer: 'prestateTracer',
      tracerConfig: { disableCode: true, disableStorage: true },
    })
    expect(Object.keys(bare[Other])).toEqual(['balance', 'nonce', 'codeHash'])
  })

  test('a destroyed contract is only in the state before', async () => {
    const { pre, post } = await debug('selfDestruct', DIFF)
    expect([pre[Child].balance, post[Child]]).toEqual(['0x3e8', undefined])
    const { stateDiff, trace } = await call('trace_replayTransaction', transactions.selfDestruct.hash, ['stateDiff'])
    expect([stateDiff[Child].code, trace]).toEqual([{ '-': contracts.Child.deployedBytecode }, []])
  })

  test('where a call ran out of gas, only the changes are known, and the rest of the block is still traced', async () => {
    expect(Object.keys((await debug('starve', DIFF)).post)).toHaveLength(1)
    await expect(debug('starve')).rejects.toThrow('cannot be run again exactly')
    const traces = await call('debug_traceBlockByNumber', blocks.frames, { tracer: 'prestateTracer' })
    expect(traces.filter(({ result }: Json) => !result)).toEqual([
      { txHash: transactions.starve.hash, error: expect.stringContaining('ran out of Filecoin gas') },
    ])
  })
})

describe('the opcode log', () => {
  test('has every step with its stack, and storage where it is used', async () => {
    const { structLogs, ...end } = await debug('nest')
    const { gasUsed } = await call('eth_getTransactionReceipt', transactions.nest.hash)
    expect(end).toEqual({ gas: Number(gasUsed), failed: false, returnValue: word(11) })
    expect(structLogs.slice(0, 2)).toEqual([
      { pc: 0, op: 'PUSH1', gas: expect.any(Number), gasCost: 3, depth: 1, stack: [] },
      { pc: 2, op: 'PUSH1', gas: structLogs[0].gas - 3, gasCost: 3, depth: 1, stack: ['0x80'] },
    ])
    const writes = structLogs.filter(({ op }: Json) => op === 'SSTORE')
    expect(writes).toMatchObject([11, 12].map((value) => ({ depth: 2, storage: { [word(0)]: word(value) } })))
    expect(structLogs.filter(({ storage }: Json) => storage).every(({ op }: Json) => /^S(LOAD|STORE)/.test(op))).toBe(
      true,
    )
  })

  test('follows its options', async () => {
    const { structLogs, failed, returnValue } = await debug('revertString', { enableMemory: true, disableStack: true })
    expect([failed, returnValue.slice(0, 10)]).toEqual([true, '0x08c379a0'])
    expect(structLogs[3].memory).toEqual([word(0), word(0), word(0x80)])
    expect(structLogs[3]).not.toHaveProperty('stack')
    const limited = JSON.stringify((await debug('nest', { limit: 2000 })).structLogs).length
    expect(Math.abs(limited - 2000)).toBeLessThan(400)
  })

  test('is bounded for a whole answer', async () => {
    const small = await useGateway({ settings: { maxOpcodeLogMb: 1 } })
    const tooLarge = { code: -32005, message: expect.stringContaining('larger than 1 MB') }
    await expect(small.call('debug_traceCall', probe('burn', 1000n), 'latest')).rejects.toMatchObject(tooLarge)
    await expect(small.call('debug_traceBlockByNumber', blocks.busy)).rejects.toMatchObject(tooLarge)
  })
})

describe('a call that is not mined', () => {
  const CALLS = { tracer: 'callTracer', tracerConfig: { withLog: true } }

  test("has the frames and logs that the FVM's trace of the same transaction has", async () => {
    const withoutGas = (top: Json) =>
      JSON.parse(JSON.stringify(top, (key, value) => (/^(gas|gasUsed|index)$/.test(key) ? undefined : value)))
    for (const name of ['nest', 'spawn', 'selfDestruct', 'revertCustom'] as const) {
      const { from, to, input, value, blockNumber } = await call('eth_getTransactionByHash', transactions[name].hash)
      const traced = await call('debug_traceCall', { from, to, input, value }, Number(blockNumber) - 1, {
        ...CALLS,
        // An earlier transaction of the block of `nest` has written this slot.
        stateOverrides: { [Probe]: { stateDiff: { [word(0)]: word(1) } } },
      })
      expect(withoutGas(traced)).toEqual(withoutGas(await debug(name, CALLS)))
    }
  })

  test('shows precompiles only where Geth does', async () => {
    const request = probe('precompiles', '0x12345678')
    expect(framesIn(await call('debug_traceCall', request, 'latest', CALLS), 'calls')).toHaveLength(4)
    const flat = (tracerConfig: Json) =>
      call('debug_traceCall', request, 'latest', { tracer: 'flatCallTracer', tracerConfig })
    expect([(await flat({})).length, (await flat({ includePrecompiles: true })).length]).toEqual([1, 4])
    expect((await ethereum.call('trace_call', request, ['trace'])).trace).toHaveLength(1)
  })

  test('takes overrides', async () => {
    const stateOverrides = { [Probe]: { stateDiff: { [word(0)]: word(99) } } }
    expect((await call('debug_traceCall', probe('stored'), 'latest', { stateOverrides })).returnValue).toBe(word(99))
    const { output, stateDiff } = await call('trace_call', probe('store', 1n), ['stateDiff'], 'latest', stateOverrides)
    expect([output, stateDiff[Probe].storage]).toEqual([
      word(99),
      { [word(0)]: { '*': { from: word(99), to: word(1) } } },
    ])
  })

  test('in trace_callMany sees what the one before it did', async () => {
    const [first, second] = await call('trace_callMany', [
      [probe('store', 77n), ['trace']],
      [probe('store', 78n), ['trace', 'stateDiff']],
    ])
    expect([first.stateDiff, first.trace.length, second.output]).toEqual([null, 1, word(77)])
    expect(second.stateDiff[Probe].storage[word(0)]).toEqual({ '*': { from: word(77), to: word(78) } })
  })

  test('is traced by the node when it calls a built-in actor', async () => {
    const selector = probe('callActor', 0n, 0n, 0n, '0x').data.slice(0, 10)
    const asked = exchanges().find(
      ({ method, params }) => method === 'eth_call' && params[0].data?.startsWith(selector),
    )
    const [request, block] = asked?.params ?? []
    const { output, trace } = await call('trace_call', request, ['trace'], block)
    expect(output).toBe(asked?.response.result)
    expect(trace[1].action).toMatchObject({ from: Probe, input: expect.stringMatching(/^0x868e10c4/) })
  })
})

test('muxTracer gives what each of its tracers gives', async () => {
  const tracerConfig = { callTracer: { withLog: true }, prestateTracer: { diffMode: true }, '4byteTracer': null }
  const alone = Object.entries(tracerConfig).map(async ([tracer, own]) => [
    tracer,
    await debug('nest', { tracer, tracerConfig: own }),
  ])
  expect(await debug('nest', { tracer: 'muxTracer', tracerConfig })).toEqual(
    Object.fromEntries(await Promise.all(alone)),
  )
  await expect(debug('nest', { tracer: 'muxTracer', tracerConfig: { calltracer: {} } })).rejects.toThrow(
    'expected only',
  )
})

test("with txIndex 0 a call sees its block's number and the state before it", async () => {
  const balanceAndNumber = { data: `0x73${accounts.alice.address.slice(2)}315f524360205260405ff3` }
  const trace = (txIndex: number) =>
    call('debug_traceCall', balanceAndNumber, blocks.transfers, { tracer: 'callTracer', txIndex })
  const before = await call('eth_getBalance', accounts.alice.address, blocks.transfers - 1)
  expect((await trace(0)).output).toBe(word(BigInt(before)) + word(BigInt(blocks.transfers)).slice(2))
  await expect(trace(1)).rejects.toThrow("needs the gateway's FVM")
  await expect(trace(99)).rejects.toThrow('transaction index 99 out of range')
})
