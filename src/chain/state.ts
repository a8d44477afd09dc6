import { type ContractState, decodeContractState } from '../codec/actor-state.ts'
import { EMPTY, type Hex } from '../codec/bytes.ts'
import type { Cid } from '../codec/cid.ts'
import { keccakHex } from '../codec/hash.ts'
import { decodeKamtNode, type KamtNode, lookUpSlot, type StoredSlot } from '../codec/kamt.ts'
import type { Actor } from '../codec/state-tree.ts'
import type { Round } from '../codec/tipset.ts'
import { orNextRoute } from '../filecoin/index.ts'
import type { CacheNamespace } from '../store/cache.ts'
import { type Cached, whenLoaded } from '../store/cache.ts'
import type { Actors } from './actors.ts'
import type { ChainContext, ReadObject } from './context.ts'

const EMPTY_CODE_HASH = keccakHex(EMPTY)

export interface ActorState {
  actor: Actor
  /** See `Actors.kindOf`. */
  kind: string
  /** Present for an EVM actor, even one that has destroyed itself. */
  contract: ContractState | undefined
}

/** The state after a round. Addresses are lowercase; one without an actor has zeros and no code. */
export interface State {
  round: Round
  account(address: Hex): Cached<ActorState | null>
  balance(address: Hex): Promise<bigint>
  nonce(address: Hex): Promise<bigint>
  code(address: Hex): Promise<Uint8Array>
  storage(address: Hex, slot: bigint): Promise<bigint>
  codeOf(contract: ContractState): Cached<Uint8Array>
  slotOf(contract: ContractState, slot: bigint): Cached<StoredSlot>
}

export type AccountReader = Pick<State, 'balance' | 'nonce' | 'code' | 'storage'>

/** `beforeLoad` is called for an account, code or slot that memory does not have. It may throw, and nothing is loaded. */
export type StateOf = (round: Round, beforeLoad?: () => void) => State

export function createStates({ cache }: ChainContext, actors: Actors, readObject: ReadObject): StateOf {
  const codes = cache.namespace<Uint8Array>('code')
  const accounts = cache.namespace<ActorState | null>('account')
  const storageNodes = cache.namespace<KamtNode>('storage', { unprefixed: true })

  async function readAccount(address: Hex, round: Round): Promise<ActorState | null> {
    const actor = await actors.get(address, round)
    if (!actor) return null
    const kind = await actors.kindOf(actor.code, round)
    return { actor, kind, contract: kind === 'evm' ? decodeContractState(await readObject(actor.head)) : undefined }
  }

  const readNode = async (cid: Cid) => decodeKamtNode(await readObject(cid))

  return (round, beforeLoad) => {
    function read<T>(namespace: CacheNamespace<T>, id: string, load: (id: string) => Promise<T>): Cached<T> {
      const value = namespace.peek(id)
      if (value !== undefined) return value
      beforeLoad?.()
      return namespace.get(id, () => load(id))
    }

    const account = (address: Hex) =>
      read(accounts, `${round.child.parentStateRoot}:${address}`, () => readAccount(address, round))

    const codeOf = ({ codeHash, bytecode }: ContractState) =>
      codeHash === EMPTY_CODE_HASH ? EMPTY : read(codes, bytecode, readObject)

    function descend(lookup: Generator<Cid, StoredSlot, KamtNode>, step = lookup.next()): Cached<StoredSlot> {
      if (step.done) return step.value
      return whenLoaded(read(storageNodes, step.value, readNode), (node) => descend(lookup, lookup.next(node)))
    }

    const slotOf = ({ storageRoot }: ContractState, slot: bigint) => descend(lookUpSlot(storageRoot, slot))

    async function livingContract(address: Hex) {
      const contract = (await account(address))?.contract
      return contract?.destroyed ? undefined : contract
    }

    return {
      round,
      account,
      codeOf,
      slotOf,
      balance: async (address) => (await actors.get(address, round))?.balance ?? 0n,
      async nonce(address) {
        const found = await account(address)
        if (found?.contract) return found.contract.destroyed ? 0n : found.contract.nonce
        return found?.actor.nonce ?? 0n
      },
      async code(address) {
        const contract = await livingContract(address)
        return contract ? codeOf(contract) : EMPTY
      },
      async storage(address, slot) {
        const contract = await livingContract(address)
        return contract ? (await slotOf(contract, slot)).value : 0n
      },
    }
  }
}

/** The node's Ethereum API reads the state after the head without sending the head's whole trace. */
export function preferEthereumApi({ node }: ChainContext, state: State): AccountReader {
  const { hash } = state.round.tipset
  return {
    balance: async (address) =>
      (await node.call('EthGetBalance', address, hash).catch(orNextRoute)) ?? state.balance(address),
    nonce: async (address) =>
      (await node.call('EthGetTransactionCount', address, hash).catch(orNextRoute)) ?? state.nonce(address),
    code: async (address) => (await node.call('EthGetCode', address, hash).catch(orNextRoute)) ?? state.code(address),
    storage: async (address, slot) =>
      (await node.call('EthGetStorageAt', address, slot, hash).catch(orNextRoute)) ?? state.storage(address, slot),
  }
}
