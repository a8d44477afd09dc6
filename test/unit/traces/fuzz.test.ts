/** The streaming reader against JSON.parse. FUZZ_MINUTES runs each property for that long, on fresh seeds. */
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { parse, stringify } from '../../../src/cli/demo/wire.ts'
import { ZERO_ADDRESS } from '../../../src/codec/address.ts'
import { FormatError } from '../../../src/codec/error.ts'
import { NodeError } from '../../../src/filecoin/errors.ts'
import { reduceCharges } from '../../../src/filecoin/trace/charges.ts'
import { type ArrayReducer, createJsonReader, DROP } from '../../../src/filecoin/trace/json-stream.ts'
import { readComputation } from '../../../src/filecoin/trace/reader.ts'
import { toInvocationResult } from '../../../src/filecoin/trace/schemas.ts'
import { translateTrace } from '../../../src/traces/translate.ts'
import { type Json, scenario } from '../../support/recording.ts'
import { bytesOf, chunked, computation, framesIn } from '../../support/traces.ts'

const FUZZ_MS = Number(process.env.FUZZ_MINUTES ?? 0) * 60_000
const TIMEOUT = { timeout: FUZZ_MS + 120_000 }

async function holds<T>(property: fc.IAsyncProperty<T>, numRuns: number) {
  await fc.assert(property, { numRuns })
  let runs = 0
  for (const end = Date.now() + FUZZ_MS; Date.now() < end; runs += numRuns) {
    await fc.assert(property, { numRuns, seed: Date.now() })
  }
  if (runs) console.log(`${runs} cases`)
}

const attempt = <T>(work: () => T) => {
  try {
    return { value: work() }
  } catch {
    return undefined
  }
}

const sizes = fc.array(fc.oneof(fc.integer({ min: 1, max: 8 }), fc.integer({ min: 1, max: 3000 })), { minLength: 1 })
const edits = fc.array(
  fc.record({
    at: fc.noBias(fc.nat()),
    remove: fc.oneof({ weight: 8, arbitrary: fc.nat(2) }, fc.nat(200), fc.constant(Number.POSITIVE_INFINITY)),
    insert: fc.oneof(
      fc.constantFrom('', ...'[]{},:"\\ \n-09', '[]', ',,', 'null', '99999999999999999').map(bytesOf),
      fc.uint8Array({ maxLength: 2 }),
    ),
  }),
  { maxLength: 2 },
)
type Edits = typeof edits extends fc.Arbitrary<infer T> ? T : never

function mutate(text: string, changes: Edits): Buffer {
  return changes.reduce((bytes, { at, remove, insert }) => {
    const start = at % (bytes.length + 1)
    return Buffer.concat([bytes.subarray(0, start), insert, bytes.subarray(Math.min(bytes.length, start + remove))])
  }, Buffer.from(text))
}

async function reduce(
  key: string,
  make: () => ArrayReducer | typeof DROP,
  bytes: Uint8Array,
  chunkSizes: number[],
  batchBytes: number,
) {
  const reader = createJsonReader(new Map([[key, make]]), batchBytes)
  try {
    for await (const chunk of chunked(bytes, chunkSizes)) reader.write(chunk)
    return { value: JSON.parse(reader.end()) }
  } catch {
    return undefined
  }
}

const oracle = (bytes: Uint8Array) => attempt(() => JSON.parse(new TextDecoder().decode(bytes)))

const { document } = fc.letrec((tie) => ({
  document: fc.oneof(
    { maxDepth: 4, depthSize: 'medium' },
    fc.oneof(fc.nat(), fc.constant(null), fc.string({ unit: fc.constantFrom(...'"\\[]{},:é😀k', '"k":[') })),
    fc.array(tie('document'), { maxLength: 4 }),
    fc.record({ k: fc.array(tie('document'), { maxLength: 5 }) }),
    fc.dictionary(fc.constantFrom('k', 'kk', '"k', 'k\\', ''), tie('document')),
  ),
}))

test('the streaming reader keeps all of any JSON, and refuses what JSON.parse refuses', TIMEOUT, async () => {
  function collect(): ArrayReducer {
    const items: unknown[] = []
    return { add: (text) => items.push(...JSON.parse(text)), result: () => items }
  }
  const batches = fc.integer({ min: 1, max: 40 })
  await holds(
    fc.asyncProperty(document, fc.nat(2), edits, sizes, batches, async (value, indent, changes, chunks, batch) => {
      const bytes = mutate(JSON.stringify({ k: [value, value] }, null, indent), changes)
      expect(JSON.stringify(await reduce('k', collect, bytes, chunks, batch))).toBe(JSON.stringify(oracle(bytes)))
    }),
    500,
  )
})

test('a dropped array ends where JSON.parse ends it, and a cut one is refused', TIMEOUT, async () => {
  await holds(
    fc.asyncProperty(document, fc.nat(2), sizes, fc.nat(), async (value, indent, chunks, cut) => {
      const bytes = bytesOf(JSON.stringify({ k: [value, value], after: [1] }, null, indent))
      expect(await reduce('k', () => DROP, bytes, chunks, 40)).toEqual({ value: { k: null, after: [1] } })
      expect(await reduce('k', () => DROP, bytes.subarray(0, cut % bytes.length), chunks, 40)).toBeUndefined()
    }),
    300,
  )
})

const charge = fc
  .tuple(
    fc.constantFrom(
      'OnSyscall',
      'wasm_exec',
      'OnBlockCreate',
      'OnActorGetRoot',
      'OnActorEvent',
      'OnSelfBalance',
      'OnSyscalls',
      'OnMethodInvocation',
      'x y',
    ),
    fc.oneof(fc.bigInt(0n, 20_000n), fc.bigInt(0n, 10n ** 15n), fc.bigInt(-(2n ** 63n), 2n ** 63n)),
    fc.constantFrom(['', ''], [',"loc":null', ',"vtg":0,"vcg":0,"vsg":0']),
  )
  .map(([name, gas, [location, virtualGas]]) => ({
    gas,
    text: `{"Name":"${name}"${location},"tg":${gas},"cg":10,"sg":0${virtualGas},"tt":7}`,
  }))

test('gas charges read the same from bytes as through JSON.parse, and sum exactly', TIMEOUT, async () => {
  await holds(
    fc.asyncProperty(fc.array(charge, { size: 'medium' }), edits, sizes, async (charges, changes, chunks) => {
      const bytes = mutate(`{"k":[${charges.map(({ text }) => text)}]}`, changes)
      const quick = await reduce('k', reduceCharges, bytes, chunks, 500)
      expect(quick).toEqual(
        await reduce('k', () => ({ ...reduceCharges(), skip: (_, from) => from }), bytes, [1e6], 1e4),
      )
      if (!oracle(bytes)) expect(quick).toBeUndefined()
      if (!changes.length) expect(quick?.value.k.gas).toBe(String(charges.reduce((sum, { gas }) => sum + gas, 0n)))
    }),
    200,
  )
})

const { frames, creations, failures } = scenario.blocks
const responses = [frames, creations, failures]
  .flatMap((height) => parse<Json>(computation(height)).result.Trace)
  .map((entry) => stringify({ id: 1, result: { Trace: [entry] } }))
  .filter((text) => text.length < 60_000)

const ownGas = ({ GasCharges }: Json) => (GasCharges ?? []).reduce((sum: number, { tg }: Json) => sum + tg, 0)

test("a node's answer gives the frames that JSON.parse finds in it, or an error of the node", TIMEOUT, async () => {
  const shown = { from: ZERO_ADDRESS, to: null, value: '0x0', input: '0x', gas: '0x0' } as const
  await holds(
    fc.asyncProperty(fc.constantFrom(...responses), edits, sizes, async (response, changes, chunks) => {
      const bytes = mutate(response, changes)
      const invocations: ReturnType<typeof toInvocationResult>[] = []
      const failure = await readComputation(chunked(bytes, chunks), (entry) =>
        invocations.push(toInvocationResult(entry)),
      ).catch((error: unknown) => error)
      const expected = oracle(bytes)?.value
      if (failure || !expected) {
        expect(failure).toBeInstanceOf(NodeError)
        expect(changes).not.toEqual([])
        return
      }
      expect(invocations).toHaveLength(expected.result.Trace.length)
      for (const [at, invocation] of invocations.entries()) {
        const wire = invocation.frame ? framesIn(expected.result.Trace[at].ExecutionTrace) : []
        const read = invocation.frame ? framesIn(invocation.frame, 'subcalls') : []
        expect(read.map(({ to, exitCode, method }) => [to, exitCode, Number(method)])).toEqual(
          wire.map(({ Msg, MsgRct }) => [Msg.To, MsgRct.ExitCode, Number(Msg.Method)]),
        )
        for (const [index, { charges }] of read.entries()) {
          expect((Number(charges.gas) + 1) / (ownGas(wire[index]) + 1)).toBeCloseTo(1, 12)
        }
        try {
          translateTrace(invocation, shown, new Map())
        } catch (error) {
          // Only an address that no node would write may stop it.
          expect(error).toEqual(
            expect.objectContaining({ name: FormatError.name, message: expect.stringMatching(/address/) }),
          )
        }
      }
    }),
    200,
  )
})
