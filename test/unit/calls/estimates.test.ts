import { parseEther, toHex } from 'viem'
import { describe, expect, test } from 'vitest'
import { findLimit } from '../../../src/calls/gas-search.ts'
import { ZERO_ADDRESS } from '../../../src/codec/address.ts'
import { sharedGateway } from '../../support/evm.ts'
import { useGateway } from '../../support/gateway.ts'
import { estimated } from '../../support/questions/calls.ts'
import { difference } from '../../support/questions/pattern.ts'
import { exchanges, type Json, scenario } from '../../support/recording.ts'
import { addressOf, callProbe, nodeError } from '../../support/sending.ts'

const ESTIMATE = 'eth_estimateGas'
const PROFILES = ['full', 'gateway'] as const

const transfer = { from: addressOf('alice'), to: addressOf('bob'), value: toHex(parseEther('1')) }
const deepCall = callProbe(addressOf('bob'), 'recurse', 60n)

// What the recorded node measured, each with a signature.
const TRANSFER_GAS = 1_822_116
const MOST_THAT_FAILS_DEEP_CALL = 332_126_059 + 89_700

const ONE_MILLION = { output: new Uint8Array(), gasUsed: 10n ** 6n, gasNeeded: 10n ** 6n, sends: { all: 1, failed: 0 } }

const isEstimate = (method: string) => /GasEstimate(GasLimit|MessageGas)$/.test(method)
const answeringEstimates = (answer: ReturnType<typeof nodeError>) => ({
  intercept: (method: string) => (isEstimate(method) ? answer : undefined),
})

/** A gateway, and the messages that its node was asked to run. Nothing is pending. */
async function useWatchedGateway({ profile, answer, settings }: Json = {}) {
  const runs: string[] = []
  function intercept(method: string, [message]: Json[]) {
    if (method.endsWith('MpoolGetNonce')) return { result: 0 }
    const isRun = isEstimate(method) || /StateCall|StateCompute/.test(method)
    if (isRun && message.GasLimit !== 1) runs.push(method.replace('Filecoin.', ''))
    return answer?.(method, message)
  }
  return { ...(await useGateway({ node: { profile, intercept }, settings })), runs }
}

describe.each(PROFILES)('on the %s profile', (profile) => {
  test("every recorded estimate is near Lotus's, or its failure in Geth's words", async () => {
    const { ask } = await useGateway({ node: { profile } })
    const [bounds, refused] = [[], []]
    for (const { method, params, response } of exchanges().filter(({ method }) => method === ESTIMATE)) {
      const answer = await ask(method, params)
      if (!difference(answer, estimated(response))) continue
      if (answer.error) refused.push(answer.error.message)
      else bounds.push(Number(answer.result) / Number(response.result))
    }
    // The recording has no actors and no Ethereum API. What its node cannot run gets the interpreter's upper bound.
    expect(bounds).toEqual(Array(profile === 'full' ? 2 : 4).fill(expect.toSatisfy((ratio) => ratio > 1 && ratio < 8)))
    expect(refused).toEqual(profile === 'full' ? [] : [expect.stringContaining('calls a built-in actor')])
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
    await expect(call(ESTIMATE, poor, '0x1')).rejects.toThrow(/^insufficient funds for transfer; /)
    expect(Number(await call(ESTIMATE, callProbe(addressOf('alice'), 'stored'), '0x13'))).toBeGreaterThan(2_500_000)
  })
})

describe('the work on the node', () => {
  test.each([
    ['a shallow call is one run without a trace', callProbe(addressOf('alice'), 'stored'), ['GasEstimateGasLimit']],
    ['a deep call is a trace and a trial more', deepCall, ['GasEstimateGasLimit', 'StateCompute', 'StateCompute']],
  ])('for %s', async (_, request, runs) => {
    const gateway = await useWatchedGateway()
    await gateway.call(ESTIMATE, request)
    expect(gateway.runs).toEqual(runs)
  })

  test('for a call that the gateway cannot run is a trace, and a trial of the limit', async () => {
    const { call, runs } = await useWatchedGateway({ settings: { callReads: 1, gasMargin: 1 } })
    expect(Number(await call(ESTIMATE, deepCall))).toBeGreaterThan(MOST_THAT_FAILS_DEEP_CALL)
    expect(runs).toEqual(['GasEstimateGasLimit', 'StateCompute', 'StateCompute'])
  })

  test.each([1_000_000n, 1_000_001n, 77_000_000n, 10_000_000_000n])(
    'for a call that demands %i is bounded',
    async (demand) => {
      let runs = 0
      const { gas: limit } = await findLimit(async (gasLimit) => {
        runs++
        return { ...ONE_MILLION, exitCode: gasLimit < demand ? 33 : 0 }
      }, 1)
      expect(limit).toBeGreaterThanOrEqual(demand)
      expect(Number(limit) / Number(demand)).toBeLessThan(1.04)
      expect(runs).toBeLessThanOrEqual(11)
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

test('a contract as sender gets an estimate', async () => {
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
    const { ask } = (await useGateway({ node: answeringEstimates(nodeError(words)) })).ethereum
    const { error } = await ask(ESTIMATE, [callProbe(addressOf('alice'), 'fail', 0n)])
    expect(error).toEqual({
      code: 3,
      message: 'execution reverted: plain words',
      data: expect.stringMatching(/^0x08c379a0/),
    })
  })

  test("whose reason holds a node's words is still a revert", async () => {
    const words = 'message execution failed (exit=[33], revert reason=[Error(method not supported: exit=[7])])'
    const { ask } = (await useGateway({ node: answeringEstimates(nodeError(words, 3, '0x1234')) })).ethereum
    expect((await ask(ESTIMATE, [transfer])).error).toEqual({ code: 3, message: 'execution reverted', data: '0x1234' })
  })

  test("of an endless call is Geth's", async () => {
    const { call } = await useGateway({ node: answeringEstimates(nodeError('call ran out of gas', 2)) })
    await expect(call(ESTIMATE, transfer)).rejects.toThrow('gas required exceeds allowance (10000000000)')
  })

  test('of the node is no revert', async () => {
    const failure = nodeError('execution error: revert of the head')
    const answer = (method: string) => (/GasEstimate|StateCompute/.test(method) ? failure : undefined)
    const { ask } = await useWatchedGateway({ answer, settings: { callReads: 1 } })
    const { error } = await ask(ESTIMATE, [transfer])
    expect(error).toEqual({ code: -32002, message: expect.not.stringMatching(/revert|execution|gas required/) })
  })

  test('is the answer to another chain', async () => {
    const { call } = await useGateway()
    await expect(call(ESTIMATE, { ...transfer, chainId: '0x1' })).rejects.toThrow('chainId does not match')
  })
})

describe('an override', () => {
  const gateway = sharedGateway()
  const estimate = async (request: object, ...overrides: object[]) =>
    Number(await gateway().call(ESTIMATE, request, 'latest', ...overrides))

  test('of a balance costs no accuracy', async () => {
    const rich = { [transfer.from]: { balance: toHex(2n ** 128n) } }
    expect(await estimate(transfer, rich)).toBe(await estimate(transfer))
    expect(await estimate(transfer, {})).toBe(await estimate(transfer))
  })

  test('is never ignored', async () => {
    await expect(estimate(transfer, { [transfer.from]: { balance: '0x0' } })).rejects.toThrow(/^insufficient funds/)
    await expect(estimate(transfer, { [transfer.to]: { code: '0x5f5ffd' } })).rejects.toThrow(/^execution reverted/)
  })

  test('that changes nothing gives a figure above what the node measured', async () => {
    for (const request of [transfer, callProbe(transfer.from, 'stored')])
      expect(await estimate(request, {}, { number: '0x1000' })).toBeGreaterThan(await estimate(request))
  })

  test('of a balance lets a sender without an actor pay', async () => {
    const request = { ...transfer, from: addressOf('ghost') }
    expect(await estimate(request, { [request.from]: { balance: transfer.value } })).toBeGreaterThan(TRANSFER_GAS)
  })
})

test('eth_createAccessList gives an empty list and the estimate', async () => {
  const { call } = await useGateway()
  expect(await call('eth_createAccessList', transfer)).toEqual({
    accessList: [],
    gasUsed: await call(ESTIMATE, transfer),
  })
})
