import {
  ADDRESS_MANAGER_ID,
  decodeAddress,
  encodeAddress,
  type FilecoinAddress,
  maskId,
  unmaskId,
} from '../../codec/address.ts'
import { EMPTY, fromBigInt, fromHex } from '../../codec/bytes.ts'
import { FormatError } from '../../codec/error.ts'
import { spend } from '../frame.ts'
import { HandOver } from '../hand-over.ts'
import { EXIT, exited } from '../outcome.ts'
import { CEILING } from '../prices.ts'
import { FAILED, type Precompile, wordAt } from './precompile.ts'

function readAddress(input: Uint8Array): FilecoinAddress {
  try {
    return decodeAddress(input)
  } catch (error) {
    throw error instanceof FormatError ? new HandOver('resolves a malformed Filecoin address') : error
  }
}

/** The id behind any Filecoin address, or nothing. */
export const resolveAddress: Precompile = async (frame, { input }) => {
  const address = readAddress(input)
  spend(frame, CEILING.lookUp)
  const id = address.protocol === 0 ? address.id : await frame.execution.world.idOf(address)
  return exited(EXIT.ok, id === undefined ? EMPTY : fromBigInt(id, 32))
}

/** The f410 address of an id, or nothing. */
export const lookUpAddress: Precompile = async (frame, { input }) => {
  const id = wordAt(input, 0)
  if (BigInt.asUintN(64, id) !== id) return FAILED
  spend(frame, CEILING.lookUp)
  const { kind, address } = await frame.execution.world.load(maskId(id))
  if (kind === 'absent' || unmaskId(address) !== undefined) return exited(EXIT.ok)
  return exited(EXIT.ok, encodeAddress({ protocol: 4, namespace: ADDRESS_MANAGER_ID, payload: fromHex(address) }))
}

export const callActor: Precompile = async (frame, { kind, input }) => {
  if (kind !== 'DELEGATECALL') return FAILED
  if (!frame.witness) throw new HandOver("calls an actor through Filecoin's precompile")
  return frame.witness.playActorCall(frame, input)
}
