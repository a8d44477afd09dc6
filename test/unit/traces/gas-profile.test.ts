import { expect, test } from 'vitest'
import { sharedGateway } from '../../support/evm.ts'
import { useGateway } from '../../support/gateway.ts'
import { checkProfile } from '../../support/payments.ts'
import { type Json, scenario } from '../../support/recording.ts'

const { blocks, transactions } = scenario
const PROFILE = { tracer: 'gasProfileTracer' }
const gateway = sharedGateway()
const debug = (name: keyof typeof transactions, options: object = PROFILE) =>
  gateway().call('debug_traceTransaction', transactions[name].hash, options)

test("each frame adds up, and the whole to the receipt's gas, also where gas ran out", async () => {
  for (const height of [blocks.transfers, blocks.frames, blocks.failures, blocks.creations, blocks.rivalNonces]) {
    const receipts = await gateway().call('eth_getBlockReceipts', height)
    const profiles = await gateway().call('debug_traceBlockByNumber', height, PROFILE)
    expect(profiles).toHaveLength(receipts.length)
    for (const [at, { result }] of profiles.entries()) checkProfile(result, Number(receipts[at].gasUsed))
  }
})

test('the dearest cause is the one that an author would name', async () => {
  const dearest = ({ totalGas }: Json) => Object.keys(totalGas).sort((a, b) => totalGas[b] - totalGas[a])[0]
  expect(dearest(await debug('fillStorage'))).toBe('storageWrite')
  const { totalGas } = await debug('nativeSecpSend')
  expect(totalGas).toMatchObject({ storageRead: 0, computation: 0, hashing: 0 })
  expect(totalGas.message).toBeGreaterThan(500_000)
  expect((await debug('precompiles')).totalGas.hashing).toBeGreaterThan(0)
})

test("a built-in actor's frame has its method's name, and a contract's its selector", async () => {
  expect(await debug('multisigInvokes')).toMatchObject({
    actor: 'multisig',
    method: 'Propose',
    calls: [{ selector: expect.stringMatching(/^0x\w{8}$/) }],
  })
})

test('a failure has its reason and its backtrace', async () => {
  expect(await debug('revertPanic')).toMatchObject({
    error: 'execution reverted',
    revertReason: expect.any(String),
    backtrace: [expect.stringMatching(/^00: f0\d+ \(method 3844450837\) -- contract reverted/)],
  })
  expect(await debug('nest')).not.toHaveProperty('backtrace')
})

test('behind lotus-gateway it is the same', async () => {
  const { call } = await useGateway({ node: { profile: 'gateway' } })
  expect(await call('debug_traceTransaction', transactions.starve.hash, PROFILE)).toEqual(await debug('starve'))
})

test('a mined call to a precompile has a frame where that is asked for, or it is run again anyway', async () => {
  const isPrecompile = (to: string) => /^0x(00|fe)0{36}/.test(to)
  const tracerConfig = { includePrecompiles: true }
  expect((await debug('precompiles', { tracer: 'callTracer' })).calls).toBeUndefined()
  const asked = await debug('precompiles', { tracer: 'callTracer', tracerConfig })
  const called = asked.calls.map(({ to }: Json) => to)
  expect(called.length).toBeGreaterThan(1)
  expect(called.every(isPrecompile)).toBe(true)
  const flat = await debug('precompiles', { tracer: 'flatCallTracer', tracerConfig })
  expect(flat.slice(1).map(({ action }: Json) => action.to)).toEqual(called)
  const both = await debug('precompiles', { tracer: 'muxTracer', tracerConfig: { callTracer: {}, prestateTracer: {} } })
  expect(both.callTracer).toEqual(asked)
})
