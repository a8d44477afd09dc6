import { readFileSync } from 'node:fs'
import { brotliDecompressSync } from 'node:zlib'
import { pad } from 'viem'
import { describe, expect, test } from 'vitest'
import { maskId } from '../../../src/codec/address.ts'
import { BLOCK_GAS_LIMIT } from '../../../src/codec/message.ts'
import * as cases from '../../fixtures/simulation-cases.ts'
import { fromGateway } from '../../live/agreement/compare.ts'
import { wordsOf } from '../../support/evm.ts'
import type { Json } from '../../support/recording.ts'

const { at, block, lotus, native, gasLeft, nextId } = JSON.parse(
  brotliDecompressSync(readFileSync(cases.RECORDED_SIMULATIONS)).toString(),
)

async function replaying(_: string, init: RequestInit) {
  const requests = JSON.parse(String(init.body))
  const missing = { error: { code: 1, message: 'not recorded' } }
  const answer = (request: Json) => ({ id: request.id, ...(native[cases.nameOfCall(request)] ?? missing) })
  return Response.json(Array.isArray(requests) ? requests.map(answer) : answer(requests))
}

const gateway = cases.questionsOf(at, block, cases.askerOver('http://127.0.0.1:1/rpc/v1', replaying))
const calls = cases.callsOf(at)
const sequences = cases.sequencesOf(at)

test.each(Object.entries(calls))("%s gets Lotus's answer", async (name, request) => {
  expect(fromGateway(request, await gateway.call(request))).toBe(lotus[name])
})

describe('a call that the node cannot run', () => {
  test.each(Object.entries(calls))("%s gets Lotus's answer", async (name, request) => {
    const [{ returnData, error }] = (await gateway.simulate([request])).result[0].calls
    expect(fromGateway(request, await gateway.withOverride(request))).toBe(lotus[name])
    expect(fromGateway(request, { result: returnData, error })).toBe(lotus[name])
  })

  test('sees about the gas that the FVM gives it', async () => {
    const used = (left: string) => Number(BLOCK_GAS_LIMIT - BigInt(left))
    const { returnValue } = (await gateway.traceCall({ to: at.gasLeft })).result
    expect((await gateway.withOverride({ to: at.gasLeft })).result).toBe(returnValue)
    expect(used(returnValue) / used(gasLeft)).toBeGreaterThan(0.8)
    expect(used(returnValue) / used(gasLeft)).toBeLessThan(2.5)
  })

  test('is estimated at more than the 50 million gas that it demands', async () => {
    const gas = Number((await gateway.estimateDemanding()).result)
    expect(gas).toBeGreaterThan(55_000_000)
    expect(gas).toBeLessThan(250_000_000)
  })

  test('gives a new account the next id', async () => {
    const [, resolved] = (await gateway.simulate(sequences.newAccount)).result[0].calls
    expect(wordsOf(resolved.returnData)).toEqual([1n, BigInt(nextId)])
  })

  test('is refused if it changes a built-in actor, or reads what it has changed', async () => {
    expect((await gateway.simulate(sequences.deposit)).error.message).toMatch(/may change a built-in actor/)
    expect((await gateway.simulate(sequences.changedBalance)).error.message).toMatch(/the simulation has changed/)
  })

  test("shows a native message as the FVM's trace does", async () => {
    const options = { ...cases.CALL_TRACER, stateOverrides: cases.HARMLESS }
    const [{ gas, gasUsed, ...mined }] = (await traced(cases.CALL_TRACER)).burn.result.calls
    expect((await gateway.traceCall(calls['a burn'], options)).result.calls).toMatchObject([mined])
  })
})

async function traced(options = {}): Promise<Json> {
  const { result } = await gateway.traceBlock(options)
  return Object.fromEntries(Object.keys(cases.transactionsOf(at)).map((name, index) => [name, result[index]]))
}

describe('a mined transaction', () => {
  test('is given the gas that the FVM gave it, to within rounding', async () => {
    const { structLogs } = (await traced()).checksGas.result
    const [stored] = structLogs.filter(({ op, depth }: Json) => op === 'MSTORE' && depth === 1)
    const shortfall =
      Number((await traced(cases.CALL_TRACER)).checksGas.result.calls.at(-1).input) - stored.stack.at(-2)
    expect(shortfall).toBeGreaterThanOrEqual(0)
    expect(shortfall).toBeLessThan(200)
    expect((await traced(cases.DIFF_TRACER)).checksGas.result.post[at.checksGas].storage).toMatchObject({
      [pad('0x00')]: pad('0x01'),
    })
  })

  test('that stores the exact gas is refused', async () => {
    expect((await traced(cases.DIFF_TRACER)).storesGas.error).toMatch(/depends on the exact gas/)
  })

  test('gets the randomness and the errors that it got', async () => {
    const { randomness, toUnusedId } = await traced()
    expect(`returned ${randomness.result.returnValue}`).toBe(lotus['beacon randomness'])
    expect(`returned ${toUnusedId.result.returnValue}`).toBe(lotus['a payment to an unused id'])
  })

  test('shows the balances that rewards move, as its trace names them', async () => {
    const replays = Object.entries<Json>(native).filter(([name]) => name.startsWith('Filecoin.StateReplay'))
    const actors = replays.map(([, { result }]) => result.ExecutionTrace.Subcalls?.[0].InvokedActor)
    const { burn, toMiner } = await traced(cases.DIFF_TRACER)
    for (const [id, { result }] of [
      [99, burn],
      [1000, toMiner],
    ]) {
      const before = BigInt(actors.find((actor) => actor?.Id === id).State.Balance)
      expect([result.pre, result.post].map((state) => BigInt(state[maskId(id)].balance))).toEqual([before, before + 1n])
    }
  })
})
