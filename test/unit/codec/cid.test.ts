import fc from 'fast-check'
import { expect, test } from 'vitest'
import { fromBase64, fromBigInt, fromHex, toBase64, toBigInt, toHex } from '../../../src/codec/bytes.ts'
import { isContentOf } from '../../../src/codec/cid.ts'
import {
  cidToHash,
  decodeMessage,
  decodeTipsetKey,
  encodeMessage,
  encodeTipsetKey,
  hashToCid,
  tipsetKeyToHash,
} from '../../../src/index.ts'
import { bytes, cid, hash, message, unsigned } from '../../support/arbitraries.ts'
import { lotus } from '../../support/recording.ts'

test('bytes round-trip through hex and base64, and integers through bytes', () => {
  fc.assert(
    fc.property(fc.uint8Array({ maxLength: 5000, size: 'max' }), unsigned(300), (data, number) => {
      expect(toHex(data)).toBe(`0x${Buffer.from(data).toString('hex')}`)
      expect(toBase64(fromHex(toHex(data)))).toBe(Buffer.from(data).toString('base64'))
      expect(toHex(fromBase64(toBase64(data)))).toBe(toHex(data))
      expect(toBigInt(fromBigInt(number))).toBe(number)
    }),
  )
})

test.for(['QUJDQQ==', 'QUJD\r\nQQ==\n', 'QUJDQR=='])('base64 is read as Go reads it: %j', (text) => {
  expect(toHex(fromBase64(text))).toBe('0x41424341')
})

test('a hash round-trips through its CID', () => {
  fc.assert(
    fc.property(hash, (value) => {
      expect(cidToHash(hashToCid(value))).toBe(value)
    }),
  )
})

test("a tipset key round-trips, and is the content of its hash's CID", () => {
  fc.assert(
    fc.property(fc.array(cid, { minLength: 1, maxLength: 12 }), (key) => {
      expect(decodeTipsetKey(encodeTipsetKey(key))).toEqual(key)
      expect(isContentOf(hashToCid(tipsetKeyToHash(key)), encodeTipsetKey(key))).toBe(true)
    }),
  )
})

test("the genesis key has Lotus's block hash", () => {
  const key = ['bafy2bzacedyn6lobo4urwt2zm3ej4euckgt65qgdvhl3kgv3zjxagxcviefk6']
  expect(tipsetKeyToHash(key)).toBe(lotus('eth_getBlockByNumber', '0x0', false).hash)
})

test('a message round-trips with integers of 64 bits and beyond, and is no tipset key', () => {
  const signature = fc.oneof(
    fc.record({ type: fc.constantFrom(1, 3), data: bytes(65) }),
    fc.constant({ type: 2, data: new Uint8Array() }),
  )
  fc.assert(
    fc.property(fc.record({ message, signature }), (signed) => {
      expect(decodeMessage(encodeMessage(signed))).toEqual(signed)
      expect(decodeTipsetKey(encodeMessage(signed))).toBeUndefined()
    }),
  )
})
