import { describe, expect, test, vi } from 'vitest'
import { CODEC } from '../../../src/codec/cbor.ts'
import type { InvocationResult } from '../../../src/codec/execution-trace.ts'
import { reduceCharges } from '../../../src/filecoin/trace/charges.ts'
import { createJsonReader } from '../../../src/filecoin/trace/json-stream.ts'
import { readComputation } from '../../../src/filecoin/trace/reader.ts'
import { toInvocationResult } from '../../../src/filecoin/trace/schemas.ts'
import { type Json, scenario } from '../../support/recording.ts'
import { bytesOf, chunked, computation } from '../../support/traces.ts'

async function read(text: string, sizes?: number[]) {
  const invocations: InvocationResult[] = []
  await readComputation(chunked(bytesOf(text), sizes), (entry) => invocations.push(toInvocationResult(entry)))
  return invocations
}

const charge = (gas: bigint | number) => `{"Name":"OnSyscall","tg":${gas},"cg":0,"sg":0,"tt":0}`

function sumOf(text: string, batchBytes?: number) {
  const reader = createJsonReader(new Map([['k', reduceCharges]]), batchBytes)
  reader.write(bytesOf(text))
  return JSON.parse(reader.end()).k.gas
}

describe('reading a trace', () => {
  const response = computation(scenario.blocks.creations)

  test('gives the same wherever the chunks end, and however the JSON is spaced', async () => {
    const whole = await read(response, [response.length])
    expect(whole.length).toBeGreaterThan(3)
    expect(await read(response, [1, 2, 61, 500])).toEqual(whole)
    expect(await read(response.replaceAll('":', '":\n ').replaceAll('},', '} , '))).toEqual(whole)
  })

  test('keeps 64-bit integers exact', async () => {
    const invocations = await read(computation(scenario.blocks.failures))
    const huge = invocations.filter(({ frame }) => frame && frame.method > 2n ** 53n)
    expect(huge.map(({ frame }) => frame?.method)).toEqual(huge.map(({ message }) => message.method))
    expect(huge.some(({ message }) => BigInt(Number(message.method)) !== message.method)).toBe(true)
    expect(invocations.at(-1)?.message.gasLimit).toBe(2n ** 62n - 1n)
    expect(sumOf(`{"k":[${charge(2n ** 63n - 1n)},${charge(2)}]}`)).toBe(String(2n ** 63n + 1n))
    expect(sumOf(`{"k":[${Array(11).fill(charge(999_999_999_999_999))}]}`)).toBe('10999999999999989')
  })

  test('sums wide charges the same way as narrow ones, whatever else is in them', () => {
    expect(sumOf(`{"k":[${charge(10n ** 17n)},{"Name":"","tg":1e3,"more":{"tg":5}}]}`)).toBe(String(10n ** 17n + 1000n))
  })

  test('drops the calls of an entry that is not wanted as they arrive', async () => {
    const taken: InvocationResult[] = []
    const wanted = ({ to }: { to: string }) => to !== 't03'
    await readComputation(chunked(bytesOf(response), [100]), (entry) => taken.push(toInvocationResult(entry)), wanted)
    expect(taken).toEqual((await read(response)).filter(({ message }) => wanted(message)))

    // Turned down at its start and taken at its end, an entry shows what was held of it.
    const wantedLate = vi.fn(() => true).mockReturnValueOnce(false)
    const entries: Json[] = []
    const cron = '{"result":{"Trace":[{"Msg":{"To":"t03"},"ExecutionTrace":{"Subcalls":[{"Subcalls":[1]}]}}]}}'
    await readComputation(chunked(bytesOf(cron)), (entry) => entries.push(entry), wantedLate)
    expect(entries[0].ExecutionTrace.Subcalls).toBeNull()
  })

  test('hands each item over soon after it has arrived, and keeps none of them', () => {
    let [written, longest, flushed] = [0, 0, 0]
    const reducer = {
      add(items: string) {
        longest = Math.max(longest, items.length)
        flushed += items.length
      },
      result: () => 0,
    }
    const reader = createJsonReader(new Map([['k', () => reducer]]))
    const chunk = bytesOf(`${charge(1)},`.repeat(20_000))
    reader.write(bytesOf('{"a":[{"k":['))
    for (; written < 10e6; written += chunk.length) reader.write(chunk)
    expect(longest).toBeLessThan(40_000)
    expect(written - flushed).toBeLessThan(40_000)
    reader.write(bytesOf('1]}]}'))
    expect(reader.end()).toBe('{"a":[{"k":0}]}')
  })

  test.each([
    `{"k":[${charge(1)},]}`,
    `{"k":[,${charge(1)}]}`,
    `{"k":[${charge(1)}}}`,
    `{"k":[${charge(1)}`,
    '{"k":[null]}',
  ])('refuses %s', (text) => {
    expect(() => sumOf(text)).toThrow()
    expect(() => sumOf(text, 1)).toThrow()
  })

  test.each([
    ['cut short', response.slice(0, -1)],
    ['without a trace', '{"id":1,"result":{"Root":null}}'],
    ['of another shape', '{"id":1,"result":{"Trace":[{"MsgCid":5}]}}'],
    ['with a negative method', response.replace(/("Method":)(\d+,"Params":[^,]*,"ParamsCodec")/, '$1-$2')],
    ['that is a web page', '<html>[502]</html>'],
  ])('takes an answer %s for a failure of the node', async (_, text) => {
    await expect(read(text)).rejects.toMatchObject({ name: 'NodeError', fault: 'unavailable' })
  })

  test("passes on the node's own error", async () => {
    await expect(read('{"error":{"code":1,"message":"ipld: could not find [x]"}}')).rejects.toMatchObject({
      fault: 'missing',
    })
  })
})

describe('what a node leaves out of a frame', () => {
  const [entry] = JSON.parse(computation(scenario.blocks.tokens)).result.Trace
  const [INVOKE, PROPOSE] = [3844450837, 2]
  const ACTOR = entry.ExecutionTrace.InvokedActor

  const frame = (Msg: Json, { ExitCode = 0, charges = [], ...rest }: Json = {}) => ({
    Msg: { From: 't0100', To: 't0101', Value: '0', Method: INVOKE, Params: null, ...Msg },
    MsgRct: { ExitCode, Return: null },
    GasCharges: charges.map((Name: string) => ({ Name, loc: null, tg: 1, vtg: 0, tt: 0 })),
    ...rest,
  })

  async function topOf(ExecutionTrace: Json, ExitCode = 0) {
    const Trace = [{ ...entry, MsgRct: { ...entry.MsgRct, ExitCode }, ExecutionTrace }]
    return (await read(JSON.stringify({ result: { Trace } })))[0]?.frame
  }

  test.each([
    ['a contract', { Method: INVOKE }, CODEC.raw],
    ['a contract that is made again', { From: 't010', Method: 2 }, CODEC.raw],
    ['a multisig', { Method: PROPOSE }, CODEC.cbor],
  ])('the codec of calldata from %s, though it looks like CBOR', async (_, caller, codec) => {
    const calls = [undefined, 0].map((ParamsCodec) => frame({ Params: btoa('Cabc'), ParamsCodec }))
    const top = await topOf(frame({ ...caller, Params: btoa('Cabc') }, { Subcalls: calls }))
    expect([top, ...(top?.subcalls ?? [])].map((call) => call?.paramsCodec)).toEqual([CODEC.cbor, codec, codec])
  })

  test.each([
    [['OnMethodInvocation', 'wasm_exec'], true],
    [['OnValueTransfer'], true],
    [['OnActorLookup'], false],
    [['OnCreateActor', 'OnMethodInvocation'], false],
  ])('whether it reached an actor before its gas ran out, after %s', async (charges, reached) => {
    const top = await topOf(frame({}, { Subcalls: [frame({}, { ExitCode: 7, charges })] }))
    expect(top?.subcalls[0]?.reached).toBe(reached)
  })

  test('the exit code of a send that reached no actor', async () => {
    const Subcalls = [frame({ To: 't099999' }), frame({ To: 't410fabc', ReadOnly: true })]
    const top = await topOf(frame({}, { InvokedActor: ACTOR, Subcalls }))
    expect(top?.subcalls).toMatchObject([5, 10].map((exitCode) => ({ exitCode, reached: false })))
    expect(await topOf(frame({}), 5)).toMatchObject({ exitCode: 5, reached: false })
  })
})
