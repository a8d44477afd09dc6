import { type ContractState, decodeContractState } from '../codec/actor-state.ts'
import { EMPTY, type Hex } from '../codec/bytes.ts'
import type { Cid } from '../codec/cid.ts'
import { keccakHex } from '../codec/hash.ts'
import { decodeKamtNode, type KamtNode, lookUpSlot } from '../codec/kamt.ts'
import type { Round } from '../codec/tipset.ts'
import type { Actor, Actors } from './actors.ts'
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
  account(address: Hex): Promise<ActorState | undefined>
  balance(address: Hex): Promise<bigint>
  nonce(address: Hex): Promise<bigint>
  code(address: Hex): Promise<Uint8Array>
  storage(address: Hex, slot: bigint): Promise<bigint>
}

export function createStates({ cache }: ChainContext, actors: Actors, readObject: ReadObject): (round: Round) => State {
  const accounts = cache.namespace<ActorState | null>('account')
  const storageNodes = cache.namespace<KamtNode>('storage')

  async function readAccount(address: Hex, round: Round): Promise<ActorState | null> {
    const actor = await actors.get(address, round)
    if (!actor) return null
    const kind = await actors.kindOf(actor.code, round)
    return { actor, kind, contract: kind === 'evm' ? decodeContractState(await readObject(actor.head)) : undefined }
  }

  const loadNode = (cid: Cid) => storageNodes.get(cid, async () => decodeKamtNode(await readObject(cid)))

  async function readSlot(root: Cid, slot: bigint) {
    const lookup = lookUpSlot(root, slot)
    let step = lookup.next()
    while (!step.done) step = lookup.next(storageNodes.peek(step.value) ?? (await loadNode(step.value)))
    return step.value
  }

  return (round) => {
    const account = async (address: Hex) =>
      (await accounts.get(`${round.child.parentStateRoot}:${address}`, () => readAccount(address, round))) ?? undefined

    async function livingContract(address: Hex) {
      const contract = (await account(address))?.contract
      return contract?.destroyed ? undefined : contract
    }

    return {
      round,
      account,
      balance: async (address) => (await actors.get(address, round))?.balance ?? 0n,
      async nonce(address) {
        const found = await account(address)
        if (found?.contract) return found.contract.destroyed ? 0n : found.contract.nonce
        return found?.actor.nonce ?? 0n
      },
      async code(address) {
        const contract = await livingContract(address)
        return contract && contract.codeHash !== EMPTY_CODE_HASH ? readObject(contract.bytecode) : EMPTY
      },
      async storage(address, slot) {
        const contract = await livingContract(address)
        return contract ? readSlot(contract.storageRoot, slot) : 0n
      },
    }
  }
}
