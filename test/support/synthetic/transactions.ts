// The made-up transactions and their events. Each follows from its number, so nothing is kept for it.

import { LRUCache } from 'lru-cache'
import { toFilecoinAddress } from '../../../src/codec/address.ts'
import { fromHex, type Hex, toBase64, word } from '../../../src/codec/bytes.ts'
import { CODEC } from '../../../src/codec/cbor.ts'
import { cidToHash, hashToCid } from '../../../src/codec/cid.ts'
import { messageHash } from '../../../src/codec/delegated.ts'
import { callFields, SIGNATURE, type SignedMessage } from '../../../src/codec/message.ts'
import { link, toWireSignedMessage } from '../../../src/filecoin/schemas.ts'
import { span } from '../../../src/support/index.ts'

/** Transactions are numbered along a branch. Every third differs from branch to branch, and the rest are mined again. */
interface Transaction {
  serial: number
  branch: number
}

export const CHAIN_ID = 31_415_926
export const FIRST_CONTRACT_ID = 1000
export const KIND = { block: 1, message: 2, events: 3, state: 4 }

/** Transaction N calls contract N % 4. Its log I has the topics `EVENTS[(N + I) % 3]` and `word(N)`. */
export const CONTRACTS = span(1, 4).map((n) => `0x${`c${n}`.repeat(20)}` as Hex)
export const EVENTS = span(1, 3).map((n) => `0x${`e${n}`.repeat(32)}` as Hex)
const SENDER = toFilecoinAddress(`0x${'5e'.repeat(20)}`, 't')
export const CONTRACT_ADDRESSES = CONTRACTS.map((address) => toFilecoinAddress(address, 't'))

/** A CID that spells what it names, so that nothing has to be kept for each transaction. */
export const cidFor = (...numbers: number[]) =>
  hashToCid(
    `0x${numbers
      .map((n) => n.toString(16).padStart(16, '0'))
      .join('')
      .padEnd(64, '0')}`,
  )
export const numbersIn = (cid: string) =>
  (cidToHash(cid).match(/[0-9a-f]{16}/g) ?? []).map((n) => Number.parseInt(n, 16))

export const transactionAt = (serial: number, branch: number): Transaction => ({
  serial,
  branch: serial % 3 ? 0 : branch,
})

/** The index has the start of its digest as a key, so that is spread out, as a real one is. */
export function cidOfMessage({ serial, branch }: Transaction) {
  const start = (Math.imul(serial + 1, 0x9e3779b1) >>> 0).toString(16).padStart(8, '0')
  return link(hashToCid(`0x${start}${cidToHash(cidFor(KIND.message, serial, branch)).slice(10)}`))
}

const messageOf = ({ serial, branch }: Transaction): SignedMessage => ({
  message: {
    ...callFields(CONTRACTS[serial % CONTRACTS.length], fromHex(word(branch)), 't'),
    from: SENDER,
    nonce: BigInt(serial),
    value: 0n,
    gasLimit: 2_000_000n,
    gasFeeCap: 200n,
    gasPremium: 10n,
  },
  signature: { type: SIGNATURE.delegated, data: new Uint8Array(65).fill(1) },
})

const hashes = new LRUCache<string, Hex, Transaction>({
  max: 10_000,
  memoMethod: (_key, _old, { context }) => messageHash(messageOf(context), BigInt(CHAIN_ID)),
})
export const hashOf = (context: Transaction) => hashes.memo(`${context.serial}:${context.branch}`, { context })
export const toWire = (transaction: Transaction) => ({
  ...toWireSignedMessage(messageOf(transaction)),
  CID: cidOfMessage(transaction),
})
const entry = (Key: string, value: Hex, Codec: number = CODEC.raw) => ({ Key, Codec, Value: toBase64(fromHex(value)) })

/** Every fifth transaction begins with a built-in actor's event, which uses up a log index. */
export function eventsOf({ serial, branch }: Transaction, logs: number) {
  const own = span(0, logs - 1).map((index) => ({
    Emitter: FIRST_CONTRACT_ID + (serial % CONTRACTS.length),
    Entries: [
      entry('t1', EVENTS[(serial + index) % EVENTS.length] as Hex),
      entry('t2', word(serial)),
      entry('d', word(branch)),
    ],
  }))
  return logs && serial % 5 === 0 ? [{ Emitter: 6, Entries: [entry('$type', '0x60', 0x51)] }, ...own] : own
}
