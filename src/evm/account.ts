import type { EvmChain } from '../chain/index.ts'
import type { ActorState, State } from '../chain/state.ts'
import { decodeInitState } from '../codec/actor-state.ts'
import { type FilecoinAddress, formatAddress, MAX_ID, maskId, toEthereumAddress, unmaskId } from '../codec/address.ts'
import { EMPTY, type Hex } from '../codec/bytes.ts'
import { ACTOR_ID } from '../codec/fvm.ts'
import { keccakHex } from '../codec/hash.ts'
import type { StoredSlot } from '../codec/kamt.ts'
import type { Round } from '../codec/tipset.ts'
import { type Cached, whenLoaded } from '../store/cache.ts'
import { ignore } from '../support/index.ts'

/** An actor as the EVM sees it. A change makes a new record. */
export interface Account {
  /** Its f410 address if it has one, else its masked id. */
  readonly address: Hex
  /** A placeholder has received something but never sent, so a contract can still be deployed over it. */
  readonly kind: 'absent' | 'placeholder' | 'account' | 'contract' | 'destroyed' | 'native'
  readonly balance: bigint
  readonly nonce: bigint
  readonly codeHash: Hex
  code(): Cached<Uint8Array>
  /** A slot that is not in `written`. */
  stored(slot: bigint): Cached<StoredSlot>
  readonly written: Map<bigint, bigint>
  /** Why its code, nonce and storage cannot be known, after a message that could not be run again. */
  readonly unknownBecause?: string | undefined
}

/** Whether it can be a message's sender, if need be after a first payment to it. */
export const canSend = (kind: Account['kind']): boolean =>
  kind === 'absent' || kind === 'placeholder' || kind === 'account'

export const isEvmActor = ({ kind }: Account): boolean => kind === 'contract' || kind === 'destroyed'

export const withCode = (code: Uint8Array): Pick<Account, 'code' | 'codeHash'> => ({
  codeHash: keccakHex(code),
  code: () => code,
})

export const NO_SLOT: StoredSlot = { value: 0n, path: [] }

export const emptyStorage = (): Pick<Account, 'stored' | 'written'> => ({ stored: () => NO_SLOT, written: new Map() })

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

export interface StateSource {
  account(address: Hex): Cached<Account>
  idOf(address: FilecoinAddress): Promise<bigint | undefined>
  /** The id of the first new actor. Absent where `account` knows the ids that new actors get. */
  nextId?: (() => Promise<bigint>) | undefined
}

const KINDS: Record<string, Account['kind']> = {
  evm: 'contract',
  account: 'account',
  ethaccount: 'account',
  placeholder: 'placeholder',
}

/** By the manifest's name for an actor's code. */
export const accountKind = (name: string): Account['kind'] => KINDS[name] ?? 'native'

function toAccount(state: State, name: Hex, found: ActorState | null): Account {
  if (!found) return absentAccount(name)
  const { actor, contract } = found
  const address =
    (unmaskId(name) !== undefined && actor.delegatedAddress && toEthereumAddress(actor.delegatedAddress)) || name
  const { balance } = actor
  if (contract?.destroyed) return { ...absentAccount(address), kind: 'destroyed', balance }
  if (!contract) {
    const kind = accountKind(found.kind)
    return {
      address,
      kind,
      balance,
      nonce: actor.nonce,
      ...(kind === 'native' ? NATIVE_CODE : NO_CODE),
      ...emptyStorage(),
    }
  }
  return {
    address,
    kind: 'contract',
    balance,
    nonce: contract.nonce,
    codeHash: contract.codeHash,
    code() {
      const code = state.codeOf(contract)
      // Nearly every contract reads its storage, so the way to its first slot starts in the same round trip.
      if (code instanceof Promise) Promise.resolve(state.slotOf(contract, 0n)).catch(ignore)
      return code
    },
    stored: (slot) => state.slotOf(contract, slot),
    written: new Map(),
  }
}

export interface ReadListeners {
  /** Called for an account, code or slot that memory lacks. It may throw. */
  beforeLoad?: (() => void) | undefined
  /** Called for each account that is read. */
  onAccount?(address: Hex): void
}

/** The state after a round. */
export function sourceOf(chain: EvmChain, round: Round, { beforeLoad, onAccount }: ReadListeners = {}): StateSource {
  const state = chain.stateOf(round, beforeLoad)
  return {
    account(name) {
      onAccount?.(name)
      const found = (unmaskId(name) ?? 0n) > MAX_ID ? null : state.account(name)
      return whenLoaded(found, (found) => toAccount(state, name, found))
    },
    async idOf(address) {
      if (address.protocol === 4 && address.namespace > MAX_ID) return undefined
      return chain.actors.idOf(formatAddress(address, (await chain.network()).prefix), round)
    },
    async nextId() {
      const { actor } = (await state.account(maskId(ACTOR_ID.init))) as ActorState
      return decodeInitState(await chain.readObject(actor.head))
    },
  }
}
