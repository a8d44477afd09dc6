import type { Chain } from '../chain/index.ts'
import type { State } from '../chain/state.ts'
import { formatAddress, toEthereumAddress, unmaskId } from '../codec/address.ts'
import type { Hex } from '../codec/bytes.ts'
import type { Round } from '../codec/tipset.ts'
import { type Account, absentAccount, emptyStorage, NATIVE_CODE, NO_CODE } from './account.ts'
import type { StateSource } from './state.ts'

/** The FVM takes any id, and has given none this high. Lotus refuses to look them up. */
const MAX_ID = 2n ** 63n - 1n

const KINDS: Record<string, Account['kind']> = {
  evm: 'contract',
  account: 'account',
  ethaccount: 'account',
  placeholder: 'placeholder',
}

/** By the manifest's name for an actor's code. */
export const accountKind = (name: string): Account['kind'] => KINDS[name] ?? 'native'

async function readAccount(state: State, name: Hex): Promise<Account> {
  const id = unmaskId(name)
  const found = id !== undefined && id > MAX_ID ? undefined : await state.account(name)
  if (!found) return absentAccount(name)
  const { actor, contract } = found
  const address = (id !== undefined && actor.delegatedAddress && toEthereumAddress(actor.delegatedAddress)) || name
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
    code: () => state.code(name),
    stored: (slot) => state.storage(name, slot),
    written: new Map(),
  }
}

/** The state after a round. */
export function sourceOf(chain: Chain, round: Round): StateSource {
  const state = chain.stateOf(round)
  return {
    account: (name) => readAccount(state, name),
    idOf: async (address) => chain.actors.idOf(formatAddress(address, (await chain.network()).prefix), round),
  }
}
