import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import {
  decodeAddress,
  encodeAddress,
  FormatError,
  formatAddress,
  maskId,
  parseAddress,
  toEthereumAddress,
  toFilecoinAddress,
  unmaskId,
} from '../../../src/index.ts'
import { ethereumAddress, filecoinAddress, prefix, unsigned } from '../../support/arbitraries.ts'

const ALICE = {
  hex: '0xdc8503efed4d6243d3ca4d51a53622e2ab6e1832',
  f410: 't410f3scqh37njvrehu6kjvi2knrc4kvw4gbs2aynbaa',
}

describe('round trips', () => {
  test('text, with either prefix', () => {
    fc.assert(
      fc.property(filecoinAddress, prefix, (address, start) => {
        expect(parseAddress(formatAddress(address, start))).toEqual(address)
      }),
    )
  })

  test('bytes', () => {
    fc.assert(
      fc.property(filecoinAddress, (address) => {
        expect(decodeAddress(encodeAddress(address))).toEqual(address)
      }),
    )
  })

  test('Ethereum addresses', () => {
    fc.assert(
      fc.property(fc.oneof(ethereumAddress, unsigned(64).map(maskId)), prefix, (address, start) => {
        expect(toEthereumAddress(toFilecoinAddress(address, start))).toBe(address)
      }),
    )
  })

  test('masked ids', () => {
    fc.assert(
      fc.property(unsigned(64), (id) => {
        expect(unmaskId(maskId(id))).toBe(id)
        expect(toFilecoinAddress(maskId(id))).toBe(`f0${id}`)
      }),
    )
  })
})

test.each([
  't1hy42jyktdkakw2tzvgutihv4qicv5axijwk6wpi',
  't3ulxnore5poehtoqwspjrcubmpi4io3rbe67x2wwahnpuo6eejrebdf62dh6hbq43l77st5hbytmzmje23vja',
  ALICE.f410,
])("spells Lotus's %s as Lotus does", (text) => {
  expect(formatAddress(parseAddress(text), 't')).toBe(text)
  expect(parseAddress(text.toUpperCase())).toEqual(parseAddress(text))
})

test('maps an Ethereum address as Lotus does', () => {
  expect(toFilecoinAddress(ALICE.hex, 't')).toBe(ALICE.f410)
  expect(toFilecoinAddress('0xFF0000000000000000000000000000000000040A')).toBe('f01034')
})

test('a changed character never passes the checksum', () => {
  const checksummed = filecoinAddress.filter(({ protocol }) => protocol !== 0)
  fc.assert(
    fc.property(checksummed, fc.integer({ min: 1, max: 6 }), fc.constantFrom(...'az27'), (address, fromEnd, letter) => {
      const text = formatAddress(address)
      fc.pre(text.at(-fromEnd) !== letter)
      expect(() => parseAddress([...text].with(-fromEnd, letter).join(''))).toThrow(FormatError)
    }),
  )
})

test.each(['', 'f', 'f0', 'f0-1', 'f018446744073709551616', 'x01', 'f5aaaaaaaa', 'f1aaaa', 'f410', 'f410f', ALICE.hex])(
  'refuses %j',
  (text) => {
    expect(() => parseAddress(text)).toThrow(FormatError)
  },
)

test('has no Ethereum form for a key, another namespace, or an f410 that spells a masked id', () => {
  const masked = Uint8Array.of(0xff, ...new Uint8Array(19))
  expect(toEthereumAddress('t1hy42jyktdkakw2tzvgutihv4qicv5axijwk6wpi')).toBeUndefined()
  expect(toEthereumAddress(formatAddress({ protocol: 4, namespace: 32n, payload: new Uint8Array(20) }))).toBeUndefined()
  expect(toEthereumAddress(formatAddress({ protocol: 4, namespace: 10n, payload: masked }))).toBeUndefined()
})
