import { expect, onTestFinished, test, vi } from 'vitest'
import { createBudget } from '../../../src/evm/budget.ts'
import { BACKGROUND, schedulerOf } from '../../../src/limits/index.ts'
import { resolveSettings } from '../../../src/settings/index.ts'
import { defaultRuntime } from '../../../src/support/index.ts'
import { asm, calling, creating, op, repeat, returning, write } from '../../support/assembly.ts'
import { program } from '../../support/evm.ts'
import { useGateway } from '../../support/gateway.ts'
import { type RpcResponse, scenario } from '../../support/recording.ts'
import { addressOf } from '../../support/sending.ts'

const forever = (...body: Parameters<typeof asm>) => repeat(-1, ...body)
const word = (value: number) => value.toString(16).padStart(64, '0')

const HOGS = {
  'an endless loop': forever(),
  'endless hashing': forever(op('KECCAK256', 0, 100_000), 'POP'),
  'a long run of powers without a jump': asm(-1, Array(9000).fill(asm('DUP1', 'DUP1', 'EXP', 'POP'))),
  'a gigabyte of memory': op('MSTORE', 2 ** 30, 1),
  'endless recursion': asm(calling('ADDRESS'), op('REVERT', 0, 0)),
  'recursion that holds memory': asm(op('MSTORE', 150_000, 1), calling('ADDRESS')),
  'endless logs': forever(op('LOG0', 0, 8192)),
  'endless transient storage': forever('DUP1', 'DUP1', 'TSTORE'),
  'endless creates': forever(creating('0x00'), 'POP'),
  'endless curve work': asm(
    write(0, `0x${word(1)}${word(2)}${'f'.repeat(64)}`),
    forever(calling(7, { input: [0, 96] }), 'POP'),
  ),
  'a vast modular power': asm(write(0, `0x${word(2 ** 30).repeat(3)}`), calling(5, { input: [0, 96] })),
  'four billion rounds of BLAKE2': asm(write(0, '0xffffffff'), calling(9, { input: [0, 213] })),
}

test.each(Object.entries(HOGS))('%s ends with an error', async (_, code) => {
  const gateway = await useGateway({ settings: { callGas: 2_000_000 } })
  expect((await gateway.ask('eth_call', program(code))).error.message).toMatch(
    /^this call needs the Filecoin node|out of gas/,
  )
})

test('a long call gives way to other requests at every few milliseconds of work', async () => {
  let turns = 0
  const nextTurn = () => new Promise<void>((resolve) => setImmediate(resolve)).then(() => void turns++)
  const gateway = await useGateway({ settings: { callGas: 2_000_000, callTimeoutMs: 100_000 }, runtime: { nextTurn } })
  expect((await gateway.ask('eth_call', program(forever()))).error.message).toMatch(/2000000 EVM gas/)
  expect(turns).toBeGreaterThan(5)
})

test('so does a simulation of many calls that run no code', async () => {
  let turns = 0
  const nextTurn = () => new Promise<void>((resolve) => setImmediate(resolve)).then(() => void turns++)
  const gateway = await useGateway({ settings: { indexWindow: 0 }, runtime: { nextTurn } })
  const transfer = { from: addressOf('alice'), to: addressOf('bob') }
  // The last one ends it before the answer is made, which takes turns too. Reading the request takes 22.
  const calls = [...Array(2000).fill(transfer), { ...transfer, value: `0x${'f'.repeat(30)}` }]
  const { error } = await gateway.ask('eth_simulateV1', [{ blockStateCalls: [{ calls }] }])
  expect(error.message).toMatch(/^insufficient funds/)
  expect(turns).toBeGreaterThan(30)
})

async function askAtOnce(count: number, code: Parameters<typeof program>[0]) {
  const gateway = await useGateway({ settings: { requestMemoryMb: 16, callTimeoutMs: 100_000 } })
  const batch = Array.from({ length: count }, (_, id) => ({
    jsonrpc: '2.0',
    id,
    method: 'eth_call',
    params: program(code),
  }))
  const answers = (await (await gateway.post(JSON.stringify(batch))).json()) as RpcResponse[]
  return new Set(answers.map(({ result, error }) => result ?? error?.message))
}

test('calls that need more memory than there is for all of them wait for it', async () => {
  expect(await askAtOnce(40, op('MSTORE', 1_000_000, 1))).toEqual(new Set(['0x']))
})

test('a batch of calls to a large contract that is not analysed yet is no such load', async () => {
  expect(await askAtOnce(50, asm(repeat(1), 'STOP', `0x${'5b'.repeat(24_000)}`))).toEqual(new Set(['0x']))
})

test('reads are counted', async () => {
  const gateway = await useGateway({ settings: { callReads: 20 } })
  const { Probe } = scenario.contracts
  const reading = (slots: number) =>
    gateway.ask('eth_call', [
      { to: Probe },
      'latest',
      { [Probe]: { code: asm(repeat(slots, 'DUP1', 'SLOAD', 'POP'), returning(1)) } },
    ])
  expect(await reading(15)).toHaveProperty('result')
  expect((await reading(25)).error.message).toMatch(/reads over 20 accounts and slots/)
})

test('time that is spent waiting for the node is counted', async () => {
  const gateway = await useGateway({ node: { delay: 5 }, settings: { callTimeoutMs: 50 } })
  expect((await gateway.ask('eth_call', program(forever('DUP1', 'BALANCE', 'POP')))).error.message).toMatch(
    /takes over 50 ms/,
  )
})

test('one stall of the node does not use up the time', () => {
  vi.useFakeTimers()
  onTestFinished(() => void vi.useRealTimers())
  const budget = createBudget(
    { settings: resolveSettings({ callTimeoutMs: 1000 }), scheduler: schedulerOf(defaultRuntime) },
    BACKGROUND,
  )
  const readAfter = (ms: number) => () => {
    vi.advanceTimersByTime(ms)
    budget.read()
  }
  expect(readAfter(12_000)).not.toThrow()
  expect(readAfter(400)).not.toThrow()
  expect(readAfter(400)).toThrow('takes over 1000 ms')
})
