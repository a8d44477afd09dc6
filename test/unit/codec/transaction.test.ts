import fc from 'fast-check'
import rlp from 'rlp'
import { decodeFunctionData, keccak256, parseAbi } from 'viem'
import { privateKeyToAccount } from 'viem/accounts'
import { describe, expect, test } from 'vitest'
import { fromHex, toHex } from '../../../src/codec/bytes.ts'
import { METHOD } from '../../../src/codec/fvm.ts'
import { asBlsSigned, storedSize } from '../../../src/codec/message.ts'
import {
  decodeMessage,
  decodeTransaction,
  describeMessage,
  encodeMessage,
  encodeTransaction,
  maskId,
  messageCid,
  messageHash,
  messageToTransaction,
  recoverSender,
  transactionToMessage,
} from '../../../src/index.ts'
import { ethereumAddress, message, unsigned } from '../../support/arbitraries.ts'
import { scenario } from '../../support/recording.ts'

const chainId = BigInt(scenario.chainId)
const alice = privateKeyToAccount(scenario.accounts.alice.privateKey)

const request = fc.record({
  kind: fc.constantFrom('eip1559', 'eip155', 'homestead'),
  chain: fc.constantFrom(1, 314, 314159, 31415926),
  nonce: fc.maxSafeNat(),
  gas: unsigned(63),
  fee: unsigned(128),
  value: unsigned(256),
  to: fc.option(fc.oneof(ethereumAddress, unsigned(63).map(maskId)), { nil: undefined }),
  data: fc.uint8Array({ maxLength: 300 }).map(toHex),
})

const sign = ({ kind, chain, fee, ...rest }) =>
  alice.signTransaction(
    kind === 'eip1559'
      ? { ...rest, chainId: chain, maxFeePerGas: fee, maxPriorityFeePerGas: fee / 3n }
      : { ...rest, type: 'legacy', gasPrice: fee, ...(kind === 'eip155' && { chainId: chain }) },
  )

test('what viem signs survives the way to a stored message and back, byte for byte', async () => {
  await fc.assert(
    fc.asyncProperty(request, async (fields) => {
      const raw = await sign(fields)
      const stored = encodeMessage(transactionToMessage(decodeTransaction(fromHex(raw))))
      const signed = decodeMessage(stored)
      const chain = BigInt(fields.chain)
      expect(toHex(encodeTransaction(messageToTransaction(signed, chain)))).toBe(raw)
      expect(describeMessage(signed, { chainId: chain })).toMatchObject({
        hash: keccak256(raw),
        from: alice.address.toLowerCase(),
        to: fields.to ?? null,
        input: fields.data,
        value: `0x${fields.value.toString(16)}`,
      })
    }),
    { numRuns: 100 },
  )
})

test('every recorded transaction gets the CID and hash that Lotus gave it', () => {
  const recorded = Object.values(scenario.transactions).filter(({ raw, cid }) => raw && cid)
  expect(recorded.length).toBeGreaterThan(40)
  for (const { raw, cid, hash } of recorded) {
    const signed = transactionToMessage(decodeTransaction(fromHex(raw)), 't')
    expect([messageCid(signed), messageHash(signed, chainId)]).toEqual([cid, hash])
  }
})

test('a native call is shown as handle_filecoin_method, with its method exact', () => {
  const abi = parseAbi(['function handle_filecoin_method(uint64,uint64,bytes)'])
  fc.assert(
    fc.property(message, (native) => {
      fc.pre(native.method !== METHOD.evm.invokeContract && native.method !== METHOD.addressManager.createExternal)
      const { input, nonce } = describeMessage(asBlsSigned(native), { chainId })
      expect(decodeFunctionData({ abi, data: input }).args).toEqual([
        native.method,
        native.params.length ? 0x51n : 0n,
        toHex(native.params),
      ])
      expect(BigInt(nonce)).toBe(native.nonce)
    }),
  )
})

describe('refuses, naming the cause,', () => {
  const raw = fromHex(scenario.transactions.transfer1559.raw)
  const fields = rlp.decode(raw.subarray(1))
  const altered = (index, value) => Uint8Array.of(2, ...rlp.encode(fields.with(index, value)))
  const nested = (depth) => {
    const bytes = new Uint8Array(depth * 4)
    const view = new DataView(bytes.buffer)
    for (let level = 0; level < depth; level++) view.setUint32(level * 4, 0xfa000000 + bytes.length - 4 * (level + 1))
    return bytes
  }

  test.each([
    ['no bytes', new Uint8Array(), /empty/],
    ['a cut', raw.subarray(0, -1), /rlp/],
    ['trailing bytes', Uint8Array.of(...raw, 0), /rlp/],
    ['leading zeros', altered(1, Uint8Array.of(0, 1)), /nonce has leading zero/],
    ['a nonce of 72 bits', altered(1, new Uint8Array(9).fill(1)), /nonce is longer than 64 bits/],
    ['a short address', altered(5, new Uint8Array(19)), /to is not an address/],
    ['a list for the input', altered(7, []), /input is a list/],
    ['an access list', fromHex(scenario.refusals.accessList.raw), /access list/],
    ['type 1', fromHex(scenario.refusals.type1.raw), /transaction type not valid/],
    ['nesting without end', nested(100_000), /nested/],
    ['fields without end', rlp.encode(new Array(10_000).fill(1)), /a list of 9 fields/],
  ])('%s', (_, bytes, cause) => {
    expect(() => decodeTransaction(bytes)).toThrow(cause)
  })

  const tx = decodeTransaction(raw)
  const order = 0xfffffffffffffffffffffffffffffffebaaedce6af48a03bbfd25e8cd0364141n
  test.each([
    ['a mirrored signature', { s: order - tx.s, v: 1n - tx.v }],
    ['a legacy v in type 2', { v: 27n }],
    ['r of zero', { r: 0n }],
  ])('%s', (_, change) => {
    expect(() => recoverSender({ ...tx, ...change })).toThrow(/invalid sender/)
  })
})

test('the stored size of a message is the length of its encoding', () => {
  const small = fc.constantFrom(0n, 23n, 24n, 255n, 256n, 65_535n, 65_536n, 2n ** 32n - 1n, 2n ** 32n)
  const numbers = fc.record({ nonce: small, value: small }, { requiredKeys: [] })
  const signature = fc.record({ type: fc.constantFrom(1, 2, 3), data: fc.uint8Array({ maxLength: 70, size: 'max' }) })
  const property = fc.property(message, numbers, fc.nat(300), signature, (fields, more, length, signature) => {
    const signed = { message: { ...fields, ...more, params: new Uint8Array(length) }, signature }
    expect(storedSize([signed])).toBe(encodeMessage(signed).length)
  })
  fc.assert(property, { seed: 1, numRuns: 300 })
})
