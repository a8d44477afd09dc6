import { parseEther, toHex } from 'viem'
import { describe, expect, test } from 'vitest'
import { ZERO_ADDRESS } from '../../src/codec/address.ts'
import { search } from '../../src/sending/measure.ts'
import { useGateway } from '../support/gateway.ts'
import { estimated } from '../support/questions/calls.ts'
import { difference } from '../support/questions/pattern.ts'
import { exchanges, scenario } from '../support/recording.ts'
import { addressOf, callProbe, nodeError } from './support.ts'

const ESTIMATE = 'eth_estimateGas'
const PROFILES = ['full', 'gateway'] as const

const transfer = { from: addressOf('alice'), to: addressOf('bob'), value: toHex(parseEther('1')) }
const deepCall = callProbe(addressOf('bob'), 'recurse', 60n)

// What the recorded node measured, each with a signature.
const TRANSFER_GAS = 1_822_116
const MOST_THAT_FAILS_DEEP_CALL = 332_126_059 + 89_700

const isEstimate = (method: string) => /GasEstimate(GasLimit|MessageGas)$/.test(method)
const answeringEstimates = (answer: ReturnType<typeof nodeError>) => ({
  intercept: (method: string) => (isEstimate(method) ? answer : undefined),
})
const runsIn = (calls: Record<string, number>) =>
  Object.keys(calls)
    .filter((method) => isEstimate(method) || /StateCall|StateCompute/.test(method))
    .map((method) => method.replace('Filecoin.', ''))

describe.each(PROFILES)('on the %s profile', (profile) => {
  test("every recorded estimate is near Lotus's, or its failure in Geth's words", async () => {
    const { ask } = await useGateway({ node: { profile } })
    const wrong = []
    for (const { method, params, response } of exchanges()) {
      if (method === ESTIMATE && difference(await ask(method, params), estimated(response))) wrong.push(params[0])
    }
    // Behind lotus-gateway this one needs a stand-in's run that the recording lacks.
    expect(wrong).toEqual(profile === 'full' ? [] : [{ from: addressOf('ghost'), to: addressOf('bob') }])
  })

  test('without a margin, an estimate is still enough', async () => {
    const { call } = await useGateway({ node: { profile }, settings: { gasMargin: 1 } })
    expect(Number(await call(ESTIMATE, transfer)) - TRANSFER_GAS).toBeGreaterThan(0)
    expect(Number(await call(ESTIMATE, transfer)) - TRANSFER_GAS).toBeLessThan(50_000)
    expect(Number(await call(ESTIMATE, deepCall))).toBeGreaterThan(MOST_THAT_FAILS_DEEP_CALL * 1.01)
  })

  test("the margin is the operator's", async () => {
    const { call } = await useGateway({ node: { profile }, settings: { gasMargin: 2 } })
    expect(Number(await call(ESTIMATE, transfer))).toBe(2 * TRANSFER_GAS)
  })

  test('an earlier block is estimated on its own state', async () => {
    const { call } = await useGateway({ node: { profile } })
    const poor = { from: addressOf('alice'), to: addressOf('bob'), value: '0x1' }
    await expect(call(ESTIMATE, poor, '0x1')).rejects.toThrow(/^insufficient funds for transfer$/)
    expect(Number(await call(ESTIMATE, callProbe(addressOf('alice'), 'stored'), '0x13'))).toBeGreaterThan(2_500_000)
  })
})

describe('the work on the node', () => {
  test.each([
    ['a shallow call is one run without a trace', callProbe(addressOf('alice'), 'stored'), ['GasEstimateGasLimit']],
    ['a deep call is one trace more', deepCall, ['GasEstimateGasLimit', 'StateCompute']],
  ])('for %s', async (_, request, runs) => {
    const { call, node } = await useGateway()
    await call(ESTIMATE, request)
    const calls = node.takeCalls()
    expect(runsIn(calls)).toEqual(runs)
    expect(runs.map((run) => calls[`Filecoin.${run}`])).toEqual(runs.map(() => 1))
  })

  test('for a contract as sender takes no StateCall where the node has a bounded route', async () => {
    const { call, node } = await useGateway()
    await call(ESTIMATE, callProbe(scenario.contracts.Other, 'who'))
    expect(runsIn(node.takeCalls())).not.toContain('StateCall')
  })

  test('for a call that may use all the gas it is given takes no StateCall behind lotus-gateway', async () => {
    const intercept = (method: string, [message]: unknown[]) =>
      method.endsWith('MessageGas') ? { result: { ...(message as object), GasLimit: 10_000_000_000 } } : undefined
    const { call, node } = await useGateway({ node: { profile: 'gateway', intercept }, settings: { callReads: 1 } })
    expect(Number(await call(ESTIMATE, deepCall))).toBe(10_000_000_000)
    expect(runsIn(node.takeCalls())).not.toContain('StateCall')
  })

  test('for a call that the gateway cannot run is a trace, and a trial of the limit', async () => {
    const { call, node } = await useGateway({ settings: { callReads: 1, gasMargin: 1 } })
    expect(Number(await call(ESTIMATE, deepCall))).toBeGreaterThan(MOST_THAT_FAILS_DEEP_CALL)
    expect(node.takeCalls()['Filecoin.StateCompute']).toBe(2)
  })

  test.each([1_000_000n, 1_000_001n, 77_000_000n, 10_000_000_000n])(
    'for a call that demands %i is bounded',
    async (demand) => {
      let runs = 0
      const limit = await search(1_000_000n, async (gasLimit) => {
        runs++
        return { exitCode: gasLimit < demand ? 33 : 0, output: new Uint8Array() }
      })
      expect(limit).toBeGreaterThanOrEqual(demand)
      expect(Number(limit) / Number(demand)).toBeLessThan(1.04)
      expect(runs).toBeLessThanOrEqual(9)
    },
  )
})

test("an estimate follows the sender's pending transactions, up to the nonce that it names", async () => {
  const nonces: unknown[] = []
  function intercept(method: string, [message]: unknown[]) {
    if (isEstimate(method)) nonces.push(String((message as { Nonce: unknown }).Nonce).replaceAll('#', ''))
    return undefined
  }
  const { call } = await useGateway({ node: { intercept } })
  await call(ESTIMATE, { ...transfer, nonce: '0x10' })
  await call(ESTIMATE, transfer)
  expect(nonces).toEqual(['16', String(Number.MAX_SAFE_INTEGER)])
})

test('a contract as sender gets an estimate for a call that no stand-in could make', async () => {
  const { call } = await useGateway()
  const request = { from: scenario.contracts.Probe, to: addressOf('bob'), value: '0x1' }
  await expect(call(ESTIMATE, { ...request, from: ZERO_ADDRESS }, '0x40')).rejects.toThrow('insufficient funds')
  expect(Number(await call(ESTIMATE, request))).toBeGreaterThan(TRANSFER_GAS)
})

describe('a failure', () => {
  test.each([
    ["Forest's", 'message execution failed: exit code: 33, reason: reverted'],
    ["an older Lotus's", 'message execution failed: exit 33, reason: contract reverted (33)'],
  ])('in %s words, without data, gets its data all the same', async (_, words) => {
    const { ask } = await useGateway({ node: answeringEstimates(nodeError(words)) })
    const { error } = await ask(ESTIMATE, [callProbe(addressOf('alice'), 'fail', 0n)])
    expect(error).toEqual({
      code: 3,
      message: 'execution reverted: plain words',
      data: expect.stringMatching(/^0x08c379a0/),
    })
  })

  test("whose reason holds a node's words is still a revert", async () => {
    const words = 'message execution failed (exit=[33], revert reason=[Error(method not supported: exit=[7])])'
    const { ask } = await useGateway({ node: answeringEstimates(nodeError(words, 3, '0x1234')) })
    expect((await ask(ESTIMATE, [transfer])).error).toEqual({ code: 3, message: 'execution reverted', data: '0x1234' })
  })

  test("of an endless call is Geth's", async () => {
    const { call } = await useGateway({ node: answeringEstimates(nodeError('call ran out of gas', 2)) })
    await expect(call(ESTIMATE, transfer)).rejects.toThrow('gas required exceeds allowance (10000000000)')
  })

  test('of the node is no revert', async () => {
    const { ask } = await useGateway({ node: answeringEstimates(nodeError('execution error: revert of the head')) })
    const { error } = await ask(ESTIMATE, [transfer])
    expect(error).toEqual({ code: -32002, message: expect.not.stringMatching(/revert|execution|gas required/) })
  })

  test('is the answer to an override, which is never ignored, and to another chain', async () => {
    const { call } = await useGateway()
    const override = { [addressOf('alice')]: { balance: '0x0' } }
    await expect(call(ESTIMATE, transfer, 'latest', override)).rejects.toThrow('cannot apply overrides')
    await expect(call(ESTIMATE, transfer, 'latest', {}, { number: '0x1' })).rejects.toThrow('cannot apply overrides')
    await expect(call(ESTIMATE, { ...transfer, chainId: '0x1' })).rejects.toThrow('chainId does not match')
    expect(await call(ESTIMATE, transfer, 'latest', {})).toBe(await call(ESTIMATE, transfer))
  })
})

test('eth_createAccessList gives an empty list and the estimate', async () => {
  const { call } = await useGateway()
  expect(await call('eth_createAccessList', transfer)).toEqual({
    accessList: [],
    gasUsed: await call(ESTIMATE, transfer),
  })
})
