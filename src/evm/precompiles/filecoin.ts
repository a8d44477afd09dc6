import { decodeAddress, encodeAddress, type FilecoinAddress, maskId, unmaskId } from '../../codec/address.ts'
import { EMPTY, fromBigInt, fromHex } from '../../codec/bytes.ts'
import { CODEC } from '../../codec/cbor.ts'
import { FormatError } from '../../codec/error.ts'
import { ACTOR_ID, EXIT, isPrivateMethod } from '../../codec/fvm.ts'
import { span } from '../../support/index.ts'
import { FallbackToNode } from '../fallback.ts'
import { spend } from '../frame.ts'
import { exited } from '../outcome.ts'
import { FVM_GAS } from '../prices.ts'
import { FAILED, type Precompile, wordAt } from './precompile.ts'

function readAddress(input: Uint8Array): FilecoinAddress {
  try {
    return decodeAddress(input)
  } catch (error) {
    throw error instanceof FormatError ? new FallbackToNode('resolves a malformed Filecoin address') : error
  }
}

/** The id behind any Filecoin address, or nothing. */
export const resolveAddress: Precompile = async (frame, { input }) => {
  const address = readAddress(input)
  spend(frame, FVM_GAS.lookUp)
  const id = address.protocol === 0 ? address.id : await frame.execution.state.idOf(address)
  return exited(EXIT.ok, id === undefined ? EMPTY : fromBigInt(id, 32))
}

/** The f410 address of an id, or nothing. */
export const lookUpAddress: Precompile = async (frame, { input }) => {
  const id = wordAt(input, 0)
  if (BigInt.asUintN(64, id) !== id) return FAILED
  spend(frame, FVM_GAS.lookUp)
  const { kind, address } = await frame.execution.state.load(maskId(id))
  if (kind === 'absent' || unmaskId(address) !== undefined) return exited(EXIT.ok)
  return exited(EXIT.ok, encodeAddress({ protocol: 4, namespace: ACTOR_ID.addressManager, payload: fromHex(address) }))
}

/** Whether the precompile is sure to refuse: a reserved method, unknown flags, or parameters in no codec that it takes. */
function isRefused(input: Uint8Array, byId: boolean): boolean {
  const [method = 0n, , flags = 0n, codec = 0n, paramsAt = 0n, addressAt = 0n] = span(0, 5).map((index) =>
    wordAt(input, index),
  )
  const lengthAt = (offset: bigint) => wordAt(input.subarray(Number(offset)), 0)
  // It allocates these before it checks anything, and could run out of memory.
  if (lengthAt(paramsAt) > input.length || (!byId && lengthAt(addressAt) > input.length)) return false
  const hasCodec = Number(codec) === CODEC.cbor || (!codec && !lengthAt(paramsAt))
  return isPrivateMethod(method) || flags > 1n || !hasCodec
}

export const callActor =
  (by: 'address' | 'id'): Precompile =>
  async (frame, { kind, input }) => {
    if (kind !== 'DELEGATECALL' || isRefused(input, by === 'id')) return FAILED
    if (!frame.trace) throw new FallbackToNode("calls an actor through Filecoin's precompile")
    return frame.trace.playActorCall(frame, input)
  }
