import { expect, onTestFinished, test, vi } from 'vitest'
import { createBudget } from '../../../src/evm/budget.ts'
import { createScheduler } from '../../../src/limits/index.ts'
import { resolveSettings } from '../../../src/settings/resolve.ts'
import { defaultRuntime } from '../../../src/support/index.ts'
import { asm, calling, creating, op, repeat, returning, write } from '../../support/assembly.ts'
import { program } from '../../support/evm.ts'
import { useGateway } from '../../support/gateway.ts'
import { type RpcResponse, scenario } from '../../support/recording.ts'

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

async function askAtOnce(count: number, code: Parameters<typeof program>[0]) {
  const gateway = await useGateway({ settings: { cacheMb: 16, callTimeoutMs: 100_000 } })
  const batch = Array.from({ length: count }, (_, id) => ({
    jsonrpc: '2.0',
    id,
    method: 'eth_call',
    params: program(code),
  }))
  const answers = (await (await gateway.post(JSON.stringify(batch))).json()) as RpcResponse[]
  for (const { error } of answers) if (error) expect(error.code).toBe(-32005)
  return new Set(answers.map(({ result, error }) => result ?? /since it (.*), but/.exec(error?.message ?? '')?.[1]))
}

test('long calls share one bound on memory', async () => {
  expect(await askAtOnce(40, op('MSTORE', 1_000_000, 1))).toEqual(
    new Set(['0x', 'needs more memory than the gateway can spare']),
  )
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
  const budget = createBudget(resolveSettings({ callTimeoutMs: 1000 }), createScheduler(defaultRuntime))
  const readAfter = (ms: number) => () => {
    vi.advanceTimersByTime(ms)
    budget.read()
  }
  expect(readAfter(12_000)).not.toThrow()
  expect(readAfter(400)).not.toThrow()
  expect(readAfter(400)).toThrow('takes over 1000 ms')
})

test('a long run gives way if others have used up the turn while it waited, and a short one does not', async () => {
  const scheduler = createScheduler(defaultRuntime)
  const [long, short, other] = [1, 2, 3].map(() => createBudget(resolveSettings({}), scheduler))
  long.work(5000)
  short.work(100)
  expect(long.pause()).toBeUndefined()
  other.work(100_000)
  expect(short.pause()).toBeUndefined()
  await expect(long.pause()).resolves.toBeUndefined()
})

test('long runs take turns, one in each turn of the event loop', async () => {
  let order = ''
  const sleepers: (() => void)[] = []
  const turns = createScheduler({ nextTurn: () => new Promise((resolve) => sleepers.push(resolve)) })
  for (const name of 'abc') {
    void (async () => {
      for (let slice = 0; slice < 2; slice++) {
        await turns.wait()
        order += name
      }
    })()
  }
  while (sleepers.length) {
    for (const wake of sleepers.splice(0)) await new Promise((resolve) => setImmediate(resolve, wake()))
    order += '|'
  }
  expect(order).toBe('a|b|c|a|b|c|')
})

test('a waiter that never wakes holds nobody up', async () => {
  let calls = 0
  const turns = createScheduler({ nextTurn: () => new Promise((resolve) => calls++ && setImmediate(resolve)) })
  void turns.wait()
  await turns.wait()
  expect(turns.waiting()).toBe(0)
})
