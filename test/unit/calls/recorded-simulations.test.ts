import { readFileSync } from 'node:fs'
import { brotliDecompressSync } from 'node:zlib'
import { pad } from 'viem'
import { describe, expect, test } from 'vitest'
import { maskId } from '../../../src/codec/address.ts'
import { EMPTY_BLOOM } from '../../../src/codec/bloom.ts'
import { gasCharges } from '../../../src/codec/gas.ts'
import { createInlineRunner, FvmUnsupported } from '../../../src/fvm/index.ts'
import { BACKGROUND } from '../../../src/limits/index.ts'
import * as cases from '../../fixtures/simulation-cases.ts'
import { fromGateway } from '../../live/agreement/compare.ts'
import { wordsOf } from '../../support/evm.ts'
import { checkProfile } from '../../support/payments.ts'
import type { Json } from '../../support/recording.ts'
import { transcribedActors } from '../../support/transcripts.ts'

const { at, block, lotus, native, transcripts, slots, sent, nextId } = JSON.parse(
  brotliDecompressSync(readFileSync(cases.RECORDED_SIMULATIONS)).toString(),
)

/** `edit` may change the node's answer to a method. */
function start(fvm = transcribedActors(transcripts), edit = (_: string, answer: Json) => answer) {
  async function replaying(_: string, init: RequestInit) {
    const requests = JSON.parse(String(init.body))
    const missing = { error: { code: 1, message: 'not recorded' } }
    const answer = (request: Json) => ({
      id: request.id,
      ...edit(request.method, structuredClone(native[cases.nameOfCall(request)] ?? missing)),
    })
    return Response.json(Array.isArray(requests) ? requests.map(answer) : answer(requests))
  }
  const ask = cases.askerOver('http://127.0.0.1:1/rpc/v1', replaying, fvm)
  const { chain, calls } = ask.gateway.services
  const replay = async () => calls.replay(await chain.rounds.get(Number(block)), BACKGROUND)
  return { ...cases.questionsOf(at, block, ask), replay, statuses: calls.fvm.statuses }
}

const gateway = start()
const { others } = gateway
const calls = cases.callsOf(at)
const sequences = cases.sequencesOf(at)
const callsOf = async (simulation: Promise<Json>) => (await simulation).result[0].calls

async function traced(options = {}, asked = gateway): Promise<Json> {
  const { result, error } = await asked.traceBlock(options)
  expect(error).toBeUndefined()
  return Object.fromEntries(Object.keys(cases.transactionsOf(at)).map((name, index) => [name, result[index]]))
}

test("a call's gas profile adds up to its gas, and names a built-in actor's method", async () => {
  const { result: profile } = await gateway.traceCall(calls['a burn'], { tracer: 'gasProfileTracer' })
  const [{ gasUsed }] = await callsOf(gateway.simulate([calls['a burn']]))
  checkProfile(profile, Number(gasUsed))
  expect(profile.calls).toMatchObject([{ to: maskId(99), actor: 'account', method: 'Send' }])
})

test('the recording holds no Wasm', () => {
  expect(Object.keys(native).length).toBeGreaterThan(50)
  expect(JSON.stringify([native, transcripts])).not.toContain('"AGFzbQ')
})

test.each(Object.entries(calls))(
  "%s gets Lotus's answer, also with an override and simulated",
  async (name, request) => {
    const [{ returnData, error }] = await callsOf(gateway.simulate([request]))
    expect(fromGateway(request, await gateway.call(request))).toBe(lotus[name])
    expect(fromGateway(request, await gateway.withOverride(request))).toBe(lotus[name])
    expect(fromGateway(request, { result: returnData, error })).toBe(lotus[name])
  },
)

describe('an estimate', () => {
  test.each(Object.entries(cases.estimatesOf(at)))(
    'for a call that %s is a limit that did the work',
    async (name, request) => {
      const gas = Number((await gateway.estimate(request)).result)
      expect(sent[name]).toMatchObject({ gas, status: 'success', hasStored: request.to !== at.demanding })
      expect(Number((await gateway.estimate(request, cases.HARMLESS)).result)).toBe(gas)
    },
  )

  test('is no more than the call needs', () => {
    const { gas, gasUsed } = sent['stores BASEFEE']
    expect(gas - gasUsed).toBeLessThan(50_000)
    expect(sent['demands gas of its true sender'].gas).toBeLessThan(55_000_000)
  })
})

describe('a simulation', () => {
  test('gives a new account the next id', async () => {
    const [, resolved] = await callsOf(gateway.simulate(sequences.newAccount))
    expect(wordsOf(resolved.returnData)).toEqual([1n, BigInt(nextId)])
  })

  test('may change a built-in actor, and read what it has changed', async () => {
    const [deposit] = await callsOf(gateway.simulate(sequences.deposit))
    const [, available] = await callsOf(gateway.simulate(sequences.changedBalance))
    expect([deposit, available].map(({ returnData }) => wordsOf(returnData).slice(0, 2))).toEqual([
      [1n, 0n],
      [1n, 0n],
    ])
  })

  test('prices overridden code and storage as if they were on the chain', async () => {
    const [[real], [overridden]] = [await callsOf(others.slotsOnChain()), await callsOf(others.slotsByOverride())]
    expect(Number(real.gasUsed)).toBeGreaterThan(50_000_000)
    // The two addresses take a few more or fewer instructions to decode.
    expect(Math.abs(real.gasUsed - overridden.gasUsed)).toBeLessThan(2000)
  })

  test('logs the value of a create as one transfer, which stays out of the bloom', async () => {
    const [{ calls, logsBloom }] = (await others.transfersOfCreate()).result
    const [paid, passedOn] = calls[0].logs
    expect(calls[0].logs.map(({ data }: Json) => Number(data))).toEqual([5, 5])
    expect(passedOn.topics[1]).toBe(paid.topics[2])
    expect(passedOn.topics[2]).not.toMatch(/^0x0{24}ff0{22}/)
    expect(logsBloom).toBe(EMPTY_BLOOM)
  })

  test('with validation takes the fee of one call before the next', async () => {
    const [{ calls, baseFeePerGas }] = (await others.feesOfCalls()).result
    const offer = { gasLimit: 10_000_000n, gasFeeCap: 10_000n, gasPremium: 100n }
    const { burnt, tip } = gasCharges(offer, BigInt(calls[0].gasUsed), BigInt(baseFeePerGas))
    expect(BigInt(calls[0].returnData) - BigInt(calls[1].returnData)).toBe(burnt + tip)
  })

  test('with validation keeps to the gas that it is given', async () => {
    expect(await callsOf(others.tooLittleGas())).toMatchObject([
      { status: '0x0', gasUsed: '0x4c4b40', error: { message: 'out of gas' } },
    ])
  })

  test('takes block overrides, and refuses one that the EVM actor would ignore', async () => {
    expect(wordsOf((await others.overriddenBlock()).result)).toEqual([0x100000n, 7n, 9n])
    expect((await others.overriddenCoinbase()).error.message).toMatch(/overrides COINBASE/)
  })
})

describe('the trace of a call', () => {
  test('gives GAS its exact value', async () => {
    const { returnValue, structLogs } = (await others.opcodesOfGas()).result
    expect(BigInt(structLogs[1].stack[0])).toBe(BigInt(returnValue))
    expect(10_000_000_000n - BigInt(returnValue)).toBeLessThan(3_000_000n)
  })

  test('ends a frame at the instruction at which it ran out of gas', async () => {
    const { structLogs } = (await others.opcodesOfRunningOut()).result
    const inner = structLogs.filter(({ depth }: Json) => depth === 2)
    expect(inner.at(-1).op).toBe('EXP')
    // Each power costs about a million.
    expect(inner.filter(({ op }: Json) => op === 'EXP').length).toBeGreaterThan(30)
    expect(inner.filter(({ op }: Json) => op === 'EXP').length).toBeLessThan(100)
    expect(structLogs.at(-1)).toMatchObject({ depth: 1, op: 'RETURN' })
  })

  test('follows a payment that makes an account', async () => {
    expect(`returned ${(await others.opcodesOfNewAccount()).result.returnValue}`).toBe(
      lotus['a payment to a new f1 address'],
    )
  })

  test("has the frames and the gas of the node's trace of the same transaction", async () => {
    const { result } = await others.framesOfBurn()
    const mined = (await traced(cases.CALL_TRACER)).burn.result
    const [{ gas, ...payment }] = mined.calls
    expect(result.calls).toMatchObject([payment])
    // The mined message is longer by its fees.
    expect(Math.abs(mined.gasUsed - result.gasUsed)).toBeLessThan(20_000)
  })

  test('shows a precompile, which has no gas of its own', async () => {
    expect((await others.framesOfPrecompile()).result.calls).toMatchObject([
      { to: pad('0x10', { size: 20 }), gasUsed: '0x0' },
    ])
  })
})

describe('a mined transaction', () => {
  test('is replayed to the unit of gas', async () => {
    expect((await gateway.replay()).map(({ kind }) => kind)).toEqual(Array(12).fill('exact'))
    expect(gateway.statuses()).toMatchObject([{ state: 'trusted' }])
  })

  test('is given the very gas that the chain gave it', async () => {
    const { structLogs } = (await traced()).checksGas.result
    const [stored] = structLogs.filter(({ op, depth }: Json) => op === 'MSTORE' && depth === 1)
    expect(BigInt(stored.stack.at(-2))).toBe(
      BigInt((await traced(cases.CALL_TRACER)).checksGas.result.calls.at(-1).input),
    )

    const { storesGas, logsGas, deployment } = await traced(cases.DIFF_TRACER)
    const storedBy = ({ result }: Json) =>
      Object.values<Json>(result.post).flatMap(({ storage }) => storage?.[pad('0x00')] ?? [])
    expect([storesGas, logsGas, deployment].map(storedBy)).toEqual([[slots.gas], [], [slots.bit]])
  })

  test('shows a call that ran out of gas up to where it did', async () => {
    const inner = (await traced()).runsOut.result.structLogs.filter(({ depth }: Json) => depth === 2)
    expect(inner.at(-1).op).toBe('EXP')
  })

  test("shows a log between two failed calls that the node's trace does not place", async () => {
    const { calls, logs } = (await traced(cases.LOG_TRACER)).logsBetweenFailures.result
    expect(calls).toMatchObject(Array(2).fill({ error: expect.stringContaining('invalid opcode') }))
    expect(logs).toMatchObject([{ position: '0x1' }])
  })

  test('shows the code of an undone creation, which the node has not kept', async () => {
    const [undone] = (await traced(cases.CALL_TRACER)).undoesCreation.result.calls
    expect(undone.calls).toMatchObject([{ type: 'CREATE', output: cases.UNDONE_CODE }])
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

describe('the FVM stands down', () => {
  const needsFvm = calls["a miner's owner"]

  test('if it does not reproduce the gas of its probe', async () => {
    const doubted = start(undefined, (method, answer) => {
      if (method.endsWith('StateCall') && answer.result) answer.result.MsgRct.GasUsed++
      return answer
    })
    expect((await doubted.withOverride(needsFvm)).error.message).toMatch(/gas on its probe, where the node used/)
    expect(doubted.statuses()).toMatchObject([{ state: 'mismatch' }])
  })

  test('if a replay differs from its receipt', async () => {
    const doubted = start(undefined, (method, answer) => {
      if (method.endsWith('ParentReceipts') && answer.result?.length) answer.result[0].GasUsed++
      return answer
    })
    expect((await doubted.withOverride(needsFvm)).error).toBeUndefined()
    expect((await doubted.replay())[0]).toMatchObject({ kind: 'mismatch' })
    expect((await doubted.withOverride(needsFvm)).error.message).toMatch(/differed from the chain/)
    expect(doubted.statuses()).toMatchObject([{ state: 'mismatch' }])
  })
})

describe('without actors', () => {
  const bare = start((scheduler) =>
    createInlineRunner(scheduler, () => {
      throw new FvmUnsupported('has no actors')
    }),
  )

  test("a call that is far from every limit gets Lotus's answer, and an upper bound as its gas", async () => {
    const [[bounded], [exact]] = [
      await callsOf(bare.simulate([calls['a burn']])),
      await callsOf(gateway.simulate([calls['a burn']])),
    ]
    expect(bounded.returnData).toBe(exact.returnData)
    expect(Number(bounded.gasUsed)).toBeGreaterThan(Number(exact.gasUsed))
  })

  test('nothing is decided by an estimate of gas', async () => {
    const { error } = await bare.withOverride(calls['256 neighbouring slots within 50 million gas'])
    expect(error.message).toMatch(/since it offers a call a fixed amount of gas.*it has no actors$/)
  })

  test("an undone creation has Lotus's placeholder for its code", async () => {
    const [undone] = (await traced(cases.CALL_TRACER, bare)).undoesCreation.result.calls
    expect(undone.calls).toMatchObject([{ type: 'CREATE', output: '0xfe' }])
  })

  test('a transaction that reads its gas is not traced, and the others of its block are', async () => {
    const { storesGas, burn } = await traced(cases.DIFF_TRACER, bare)
    expect(storesGas.error).toMatch(/reads the gas that is left/)
    expect(burn.result.post).toBeDefined()
  })
})
