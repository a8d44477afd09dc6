import fc from 'fast-check'
import { CID } from 'multiformats/cid'
import { decodeEventLog, keccak256, toHex } from 'viem'
import { expect, test } from 'vitest'
import { CODEC, encodeCbor } from '../../../src/codec/cbor.ts'
import { maskId, nativeEventsAbi } from '../../../src/codec/index.ts'
import { nativeEventToLog } from '../../../src/codec/native-log.ts'

const PIECE = 'baga6ea4seaqao7s73y24kcutaosvacpdjgfe5pw76ooefnyqw4ynr3d2y6x2mpq'
const piece = CID.parse(PIECE)

const entriesOf = (type, fields) =>
  [['$type', type], ...fields].map(([key, value]) => ({ flags: 3, key, codec: CODEC.cbor, value: encodeCbor(value) }))

function decode(entries) {
  const log = nativeEventToLog({ emitter: 1000, entries })
  expect(log.address).toBe(maskId(1000))
  return decodeEventLog({ abi: nativeEventsAbi, ...log })
}

const parties = { id: 7, client: 1001, provider: 1002 }
const terms = { ...parties, 'piece-cid': piece, 'piece-size': 2 ** 35, 'term-min': 10, 'term-max': 20 }
const PARTIES = { id: 7n, client: 1001n, provider: 1002n }
const TERMS = { ...PARTIES, pieceCid: PIECE, pieceSize: 2n ** 35n, termMin: 10n, termMax: 20n }

test.each([
  ['sector-precommitted sector-terminated', { sector: 9 }, { sector: 9n }],
  ['deal-published deal-activated deal-terminated deal-completed', parties, PARTIES],
  ['allocation allocation-removed', { ...terms, expiration: -1 }, { ...TERMS, expiration: -1n }],
  [
    'claim claim-updated claim-removed',
    { ...terms, 'term-start': 5, sector: 9 },
    { ...TERMS, termStart: 5n, sector: 9n },
  ],
  [
    'verifier-balance',
    { verifier: 5, balance: Uint8Array.of(0, 1, 0), client: 6 },
    { verifier: 5n, balance: 256n, client: 6n },
  ],
  ['verifier-balance', { verifier: 5, balance: new Uint8Array() }, { verifier: 5n, balance: 0n, client: 0n }],
  [
    'sector-activated sector-updated',
    { sector: 9, 'unsealed-cid': null },
    { sector: 9n, indexedUnsealedCid: keccak256('0x'), unsealedCid: '', pieceCids: [], pieceSizes: [] },
  ],
])('%s have events of their own', (types, fields, args) => {
  for (const type of types.split(' ')) {
    const eventName = type.replace(/(?:^|-)(.)/g, (_, letter) => letter.toUpperCase())
    expect(decode(entriesOf(type, Object.entries(fields)))).toEqual({ eventName, args })
  }
})

test("a sector's pieces keep their order", () => {
  const pieces = [128, 256].flatMap((size) => Object.entries({ 'piece-cid': piece, 'piece-size': size }))
  expect(decode(entriesOf('sector-activated', [['sector', 1], ['unsealed-cid', piece], ...pieces])).args).toEqual({
    sector: 1n,
    indexedUnsealedCid: keccak256(toHex(PIECE)),
    unsealedCid: PIECE,
    pieceCids: [PIECE, PIECE],
    pieceSizes: [128n, 256n],
  })
})

const whole = (entries) =>
  entries.map((entry) => ({
    ...entry,
    flags: BigInt(entry.flags),
    codec: BigInt(entry.codec),
    value: toHex(entry.value),
  }))

test.each([
  ['an unknown type', 'stream-added', [['id', 1]]],
  ['a missing entry', 'allocation', Object.entries(parties)],
  ['a new entry', 'sector-terminated', Object.entries({ sector: 1, reason: 2 })],
  [
    'a repeated entry',
    'sector-terminated',
    [
      ['sector', 1],
      ['sector', 2],
    ],
  ],
  ['a value of another type', 'sector-terminated', [['sector', -1]]],
  ["the generic event's own name", 'actor-event', []],
])('an event with %s is carried whole', (_, type, fields) => {
  const entries = entriesOf(type, fields)
  const args = { eventType: keccak256(toHex(type)), entries: whole(entries) }
  expect(decode(entries)).toEqual({ eventName: 'ActorEvent', args })
})

test('no event is dropped, whatever it holds', () => {
  const entry = fc.record({
    flags: fc.nat(3),
    key: fc.oneof(fc.constantFrom('$type', 'sector'), fc.string()),
    codec: fc.constantFrom(CODEC.cbor, CODEC.raw),
    value: fc.uint8Array(),
  })
  const property = fc.property(fc.array(entry), (entries) => {
    expect(decode(entries).args.entries).toEqual(whole(entries))
  })
  fc.assert(property, { seed: 1, numRuns: 100 })
})
