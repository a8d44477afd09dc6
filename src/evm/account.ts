import { EMPTY, type Hex } from '../codec/bytes.ts'
import { keccakHex } from '../codec/hash.ts'

/** An actor as the EVM sees it. A change makes a new record. */
export interface Account {
  /** Its f410 address if it has one, else its masked id. */
  readonly address: Hex
  /** A placeholder has received something but never sent, so a contract can still be deployed over it. */
  readonly kind: 'absent' | 'placeholder' | 'account' | 'contract' | 'destroyed' | 'native'
  readonly balance: bigint
  readonly nonce: bigint
  readonly codeHash: Hex
  code(): Promise<Uint8Array>
  /** The value of a slot that is not in `written`. */
  stored(slot: bigint): Promise<bigint>
  readonly written: Map<bigint, bigint>
  /** Why its code, nonce and storage cannot be known, after a message that could not be run again. */
  readonly unknownBecause?: string
}

/** Whether it can be a message's sender, if need be after a first payment to it. */
export const canSend = (kind: Account['kind']): boolean =>
  kind === 'absent' || kind === 'placeholder' || kind === 'account'

export const withCode = (code: Uint8Array): Pick<Account, 'code' | 'codeHash'> => ({
  codeHash: keccakHex(code),
  code: async () => code,
})

export const emptyStorage = (): Pick<Account, 'stored' | 'written'> => ({ stored: async () => 0n, written: new Map() })

export const NO_CODE = withCode(EMPTY)

/** What a contract sees of a built-in actor that is no account: the one instruction INVALID. */
export const NATIVE_CODE = withCode(Uint8Array.of(0xfe))

export const absentAccount = (address: Hex): Account => ({
  address,
  kind: 'absent',
  balance: 0n,
  nonce: 0n,
  ...NO_CODE,
  ...emptyStorage(),
})
