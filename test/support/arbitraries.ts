import fc from 'fast-check'
import { toHex } from '../../src/codec/bytes.ts'
import { formatAddress, hashToCid } from '../../src/index.ts'

export const bytes = (length: number) => fc.uint8Array({ minLength: length, maxLength: length })
export const unsigned = (bits: number) => fc.bigInt({ min: 0n, max: 2n ** BigInt(bits) - 1n })
export const hash = bytes(32).map(toHex)
export const cid = hash.map(hashToCid)
export const prefix = fc.constantFrom('f', 't')
export const ethereumAddress = bytes(20).map(toHex)

export const filecoinAddress = fc.oneof(
  fc.record({ protocol: fc.constant(0), id: unsigned(64) }, { noNullPrototype: true }),
  fc.record({ protocol: fc.constantFrom(1, 2), payload: bytes(20) }, { noNullPrototype: true }),
  fc.record({ protocol: fc.constant(3), payload: bytes(48) }, { noNullPrototype: true }),
  fc.record(
    { protocol: fc.constant(4), namespace: unsigned(64), payload: fc.uint8Array({ maxLength: 54 }) },
    { noNullPrototype: true },
  ),
)

export const message = fc.record({
  to: filecoinAddress.map((address) => formatAddress(address)),
  from: filecoinAddress.map((address) => formatAddress(address)),
  nonce: unsigned(64),
  value: unsigned(200),
  gasLimit: unsigned(63),
  gasFeeCap: unsigned(128),
  gasPremium: unsigned(128),
  method: unsigned(64),
  params: fc.uint8Array(),
})
