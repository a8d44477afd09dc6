import { encodeAddress, maskId, unmaskId } from '../../codec/address.ts'
import { EMPTY, fromBigInt, fromHex, isUint64 } from '../../codec/bytes.ts'
import { ACTOR_ID, EXIT } from '../../codec/fvm.ts'
import { spend } from '../frame.ts'
import { exited } from '../outcome.ts'
import { FVM_GAS } from '../prices.ts'
import { FAILED, type Precompile, readAddress, wordAt } from './precompile.ts'

/** The id behind any Filecoin address, or nothing. */
export const resolveAddress: Precompile = async (frame, { input }) => {
  const address = readAddress(input)
  if (!address) return FAILED
  spend(frame, FVM_GAS.lookUp)
  const id = address.protocol === 0 ? address.id : await frame.execution.state.idOf(address)
  return exited(EXIT.ok, id === undefined ? EMPTY : fromBigInt(id, 32))
}

/** The f410 address of an id, or nothing. */
export const lookUpAddress: Precompile = async (frame, { input }) => {
  const id = wordAt(input, 0)
  if (!isUint64(id)) return FAILED
  spend(frame, FVM_GAS.lookUp)
  const { kind, address } = await frame.execution.state.load(maskId(id))
  if (kind === 'absent' || unmaskId(address) !== undefined) return exited(EXIT.ok)
  return exited(EXIT.ok, encodeAddress({ protocol: 4, namespace: ACTOR_ID.addressManager, payload: fromHex(address) }))
}

/** The digest of the beacon's entry for an epoch, which is a signed number. */
export const beaconRandomness: Precompile = async (frame, { input }) => {
  const { block, budget } = frame.execution
  const word = wordAt(input, 0)
  const epoch = BigInt.asIntN(64, word)
  const lookback = block.number - epoch
  if (!isUint64(word) || lookback !== BigInt.asIntN(64, lookback)) return FAILED
  // The FVM takes the way to a future epoch for an enormous one, and so runs out of gas.
  spend(frame, FVM_GAS.randomness + Number(BigInt.asUintN(64, lookback)) * FVM_GAS.perLookbackEpoch)
  budget.read()
  return exited(EXIT.ok, await block.beaconAt(epoch))
}
