import { readdirSync, readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { runInNewContext } from 'node:vm'
import { build } from 'esbuild'
import fc from 'fast-check'
import { hexToBytes } from 'viem'
import { expect, test } from 'vitest'
import * as codec from '../../../src/codec/index.ts'
import * as root from '../../../src/index.ts'
import { scenario } from '../../support/recording.ts'

const { FormatError, nativeEventsAbi, ...functions } = codec
const FOLDER = new URL('../../../src/codec/', import.meta.url)

const { raw, hash: transactionHash } = scenario.transactions.transfer1559
const rawBytes = hexToBytes(raw)
const tx = codec.decodeTransaction(rawBytes)
const signed = codec.transactionToMessage(tx)
const cid = codec.messageCid(signed)
const hash = codec.cidToHash(cid)

test('the root exports every conversion', () => {
  expect(root).toMatchObject(codec)
})

test('fevm-gateway/codec loads only the conversions, and runs without Node', async () => {
  const { outputFiles, metafile } = await build({
    entryPoints: [fileURLToPath(new URL('index.ts', FOLDER))],
    bundle: true,
    platform: 'browser',
    globalName: 'codec',
    write: false,
    metafile: true,
  })
  expect(Object.keys(metafile.inputs).filter((path) => /^src\/(?!codec\/)/.test(path))).toEqual([])
  const program = `${outputFiles[0].text}; codec.toFilecoinAddress(codec.maskId(1034))`
  expect(runInNewContext(program, { TextEncoder, TextDecoder })).toBe('f01034')
})

const source = readdirSync(FOLDER)
  .map((name) => readFileSync(new URL(name, FOLDER), 'utf8'))
  .join('')

test.each(Object.keys(functions))('the example of %s gives what it says', (name) => {
  const [, example] = new RegExp(`@example\\n((?: \\* .*\\n)+) \\*/\\nexport \\w+ ${name}\\b`).exec(source) ?? []
  const checks = example.replaceAll(' * ', '').replace(/^(.*) \/\/ (.*)$/gm, 'expect($1).toEqual($2);')
  const scope = { ...codec, expect, rawBytes, tx, signed, cid, hash, transactionHash }
  new Function(...Object.keys(scope), checks)(...Object.values(scope))
})

const integer = fc.oneof(fc.bigInt(-2n, 2n), fc.bigInt(2n ** 63n, 2n ** 65n), fc.bigInt(-(2n ** 300n), 2n ** 300n))
const bytes = fc.oneof(fc.uint8Array({ maxLength: 70 }), fc.uint8Array({ minLength: 20, maxLength: 20 }))
const spoiled = (text: string) =>
  fc
    .tuple(fc.nat(text.length), fc.nat(3), fc.string({ maxLength: 2 }))
    .map(([at, cut, added]) => text.slice(0, at) + added + text.slice(at + cut))
const spoiledBytes = (good: Uint8Array) =>
  fc.oneof(
    bytes,
    fc.tuple(fc.nat(good.length - 1), fc.nat(255)).map(([at, byte]) => good.with(at, byte)),
  )
/** The value with one or two of its fields replaced. */
const changed = (good: object, fields: Record<string, fc.Arbitrary<unknown>>) =>
  fc
    .array(fc.oneof(...Object.entries(fields).map(([key, value]) => fc.tuple(fc.constant(key), value))), {
      maxLength: 2,
    })
    .map((entries) => ({ ...good, ...Object.fromEntries(entries) }))
const each = (value: fc.Arbitrary<unknown>, keys: string) =>
  Object.fromEntries(keys.split(' ').map((key) => [key, value]))

const hexAddress = fc.oneof(fc.string(), spoiled(codec.maskId(1034)), spoiled(tx.to))
const textAddress = fc.oneof(fc.string(), spoiled('f01034'), spoiled(signed.message.from))
const address = fc.record({ protocol: fc.nat(5), id: integer, namespace: integer, payload: bytes })
const prefix = fc.constantFrom('f', 't', 'x', '')
const key = fc.array(spoiled(cid), { minLength: 1, maxLength: 2 })
const transaction = changed(tx, {
  type: fc.nat(3),
  to: hexAddress,
  ...each(integer, 'chainId nonce maxPriorityFeePerGas maxFeePerGas gas value v r s'),
})
const message = fc.record({
  message: changed(signed.message, {
    params: bytes,
    ...each(textAddress, 'to from'),
    ...each(integer, 'nonce value gasLimit gasFeeCap gasPremium method'),
  }),
  signature: changed(signed.signature, { type: fc.integer({ min: -1, max: 256 }), data: bytes }),
})
const entry = fc.record({ key: fc.constantFrom('t1', 'd', 'x'), codec: fc.constantFrom(0x55, 0x51), value: bytes })

const isHex = (digits: number) => (text) => expect(text).toMatch(new RegExp(`^0x[0-9a-f]{${digits}}$`))
const isAddress = (value) => expect(codec.parseAddress(codec.formatAddress(value))).toEqual(value)
const isAddressText = (text) => expect(codec.formatAddress(codec.parseAddress(text), text[0])).toBe(text)
const hasOnlyHex = (value) => expect(JSON.stringify(value)).not.toContain('0x-')

/** The arguments of each function, and what must hold of a result other than undefined. */
const CASES: Record<string, [fc.Arbitrary<unknown>[], (result, ...args) => void]> = {
  parseAddress: [[textAddress], isAddress],
  decodeAddress: [[spoiledBytes(Uint8Array.of(0, 138, 8))], isAddress],
  formatAddress: [[address, prefix], isAddressText],
  encodeAddress: [[address], (result, given) => expect(given).toMatchObject(codec.decodeAddress(result))],
  maskId: [[fc.oneof(integer, fc.double())], (result, id) => expect(codec.unmaskId(result)).toBe(BigInt(id))],
  unmaskId: [[hexAddress], (id, given) => expect(codec.maskId(id)).toBe(given.toLowerCase())],
  toFilecoinAddress: [[hexAddress, prefix], isAddressText],
  toEthereumAddress: [[textAddress], isHex(40)],
  bloomOf: [
    [fc.array(fc.record({ address: hexAddress, topics: fc.array(spoiled(hash), { maxLength: 1 }) }), { maxLength: 1 })],
    (_, logs) => expect(logs.every(({ address }) => /^0x[\da-f]{40}$/i.test(address))).toBe(true),
  ],
  cidToHash: [[spoiled(cid)], isHex(64)],
  hashToCid: [[spoiled(hash)], (result, given) => expect(codec.cidToHash(result)).toBe(given.toLowerCase())],
  encodeTipsetKey: [[key], (result, given) => expect(codec.decodeTipsetKey(result)).toHaveLength(given.length)],
  decodeTipsetKey: [[spoiledBytes(codec.encodeTipsetKey([cid]))], (result) => isHex(64)(codec.tipsetKeyToHash(result))],
  tipsetKeyToHash: [[key], isHex(64)],
  decodeTransaction: [
    [spoiledBytes(rawBytes)],
    (result, given) => expect(codec.encodeTransaction(result)).toEqual(given),
  ],
  encodeTransaction: [[transaction], (result) => expect(result[0] === 2 || result[0] >= 0xc0).toBe(true)],
  recoverSender: [[transaction], isHex(40)],
  transactionToMessage: [[transaction, prefix], (result) => isAddressText(result.message.to)],
  messageToTransaction: [[message, integer], (result) => expect(codec.encodeTransaction(result)).not.toHaveLength(0)],
  messageHash: [[message, integer], isHex(64)],
  messageCid: [[message], (result) => isHex(64)(codec.cidToHash(result))],
  encodeMessage: [
    [message],
    (result, given) => expect(codec.decodeMessage(result).message.nonce).toBe(given.message.nonce),
  ],
  decodeMessage: [
    [spoiledBytes(codec.encodeMessage(signed))],
    (result) => isHex(64)(codec.cidToHash(codec.messageCid(result))),
  ],
  describeMessage: [[message, fc.record({ chainId: integer })], hasOnlyHex],
  eventToLog: [[fc.record({ emitter: fc.nat(), entries: fc.array(entry, { maxLength: 2 }) })], hasOnlyHex],
}
const NEVER_THROW = ['decodeMessage', 'decodeTipsetKey', 'eventToLog']

test.each(Object.keys(functions))('%s gives a sound result or throws FormatError', (name) => {
  const [args, check] = CASES[name]
  fc.assert(
    fc.property(fc.tuple(...args), (given) => {
      let result
      try {
        result = functions[name](...given)
      } catch (error) {
        expect(NEVER_THROW).not.toContain(name)
        return void expect(error).toBeInstanceOf(FormatError)
      }
      if (result !== undefined) check(result, ...given)
    }),
    { numRuns: 300 },
  )
})

test.each([
  ['a negative id', () => codec.maskId(-1)],
  ['an f1 payload of 3 bytes', () => codec.formatAddress({ protocol: 1, payload: Uint8Array.of(1, 2, 3) })],
  ['a short masked address', () => codec.unmaskId('0xff0000000000000000000000')],
])('%s is refused', (_, convert) => {
  expect(convert).toThrow(FormatError)
})
