// The state of an EVM actor, which the gateway reads and, for an override, writes.

import { decode } from '@ipld/dag-cbor'
import type { CID } from 'multiformats/cid'
import { EMPTY } from '../codec/bytes.ts'
import { CODEC, encodeCbor } from '../codec/cbor.ts'
import { METHOD } from '../codec/fvm.ts'
import { keccak } from '../codec/hash.ts'
import { SINCE } from '../codec/network-versions.ts'
import { findInstruction } from '../evm/assembly.ts'
import { toBlock } from './blocks.ts'
import { toLink } from './hamt.ts'
import { type ByteString, type FvmActor, FvmUnsupported, toByteString } from './job.ts'
import type { FvmMachine } from './kernel.ts'

export interface Contract {
  code: Uint8Array
  /** Undefined for no storage. */
  storageRoot: ByteString | undefined
  nonce: bigint
}

type ContractFields = [bytecode: CID, codeHash: Uint8Array, storage: CID, ...rest: unknown[]]

const EMPTY_TRIE = encodeCbor([EMPTY, []])

/** Undefined for any other actor, and for a contract that has destroyed itself. */
export function readContract({ tree, manifest }: FvmMachine, actor: FvmActor | null): Contract | undefined {
  if (actor?.code !== manifest.codeOf('evm')) return undefined
  const fields = decode<ContractFields>(tree.cbor.get(actor.head))
  const [bytecode, codeHash, storage] = fields
  if (fields.at(-1) !== null) return undefined
  // The node has no block of no bytes.
  const code =
    toByteString(codeHash) === toByteString(keccak(EMPTY)) ? EMPTY : tree.block(toByteString(bytecode.bytes)).data
  return { code, storageRoot: toByteString(storage.bytes), nonce: BigInt(fields.at(-2) as number) }
}

/** Gives the CID of the state. */
export function writeContract({ tree, block }: FvmMachine, { code, storageRoot, nonce }: Contract): ByteString {
  const bytecode = toLink(tree.putBlock(toBlock(CODEC.raw, code)))
  const storage = toLink(storageRoot ?? tree.cbor.put(EMPTY_TRIE))
  const transientData = block.version >= SINCE.TSTORE ? [null] : []
  return tree.cbor.put(encodeCbor([bytecode, keccak(code), storage, ...transientData, nonce, null]))
}

/** The nonce that Ethereum sees. */
export const nonceOf = (machine: FvmMachine, actor: FvmActor): bigint =>
  readContract(machine, actor)?.nonce ?? actor.nonce

/** The code of the contract that the address manager's answer names. */
export function deployedCode(machine: FvmMachine, returned: Uint8Array): Uint8Array {
  const [id] = decode<[number]>(returned)
  const { head } = machine.tree.actor(BigInt(id)) as FvmActor
  const [bytecode] = decode<ContractFields>(machine.tree.cbor.get(head))
  return machine.tree.block(toByteString(bytecode.bytes)).data
}

export function checkOpcodes({ barredOpcodes }: FvmMachine, code: Uint8Array): void {
  const found = barredOpcodes.length ? findInstruction(code, barredOpcodes) : undefined
  if (found)
    throw new FvmUnsupported(
      found === 'GAS'
        ? 'has code that reads the gas that is left'
        : `overrides ${found}, which is built into the EVM actor`,
    )
}

/** The same for the code that a send has the EVM actor construct. */
export function checkConstructor(machine: FvmMachine, actorCode: ByteString, method: bigint, params: Uint8Array): void {
  const constructs = method === METHOD.construct || method === METHOD.evm.resurrect
  if (constructs && actorCode === machine.manifest.codeOf('evm'))
    checkOpcodes(machine, decode<[creator: Uint8Array, initcode: Uint8Array]>(params)[1])
}
