import { decodeContractState } from '../../codec/actor-state.ts'
import { fromHex, type Hex, toHex } from '../../codec/bytes.ts'
import { type Cid, isContentOf } from '../../codec/cid.ts'
import type { Round } from '../../codec/tipset.ts'
import { absentOn, NodeError } from '../../filecoin/errors.ts'
import { NATIVE_CODE_HEX } from '../../traces/decode.ts'
import type { NewContract } from '../../traces/translate.ts'
import type { Chain } from '../index.ts'

const RETURN = 0xf3
const MAX_GUESSES = 16

/** Most constructors return the part of themselves that follows their RETURN, and the CID tells which part. */
function cutFromInitcode(initcode: Uint8Array, { cid, size }: { cid: Cid; size: number }): Uint8Array | undefined {
  let at = initcode.indexOf(RETURN)
  for (let guess = 0; at >= 0 && guess < MAX_GUESSES; guess++, at = initcode.indexOf(RETURN, at + 1)) {
    // Solidity puts an INVALID between the two.
    const code = [at + 2, at + 1]
      .map((start) => initcode.subarray(start, start + size))
      .find((part) => isContentOf(cid, part))
    if (code) return code
  }
  return undefined
}

/**
 * The code that a constructor left. The node stores none for a contract that a later failure took back, and if it
 * cannot be told either, Lotus's stand-in is kept.
 */
export async function readCreatedCode(
  { node, actors, readObject }: Chain,
  { frame, body: { writtenCode }, isUndone }: NewContract,
  round: Round,
): Promise<Hex> {
  if (writtenCode) {
    if (!writtenCode.size) return '0x'
    const known = cutFromInitcode(fromHex(frame.input), writtenCode)
    const code = known ?? (await node.call('ChainFindObj', writtenCode.cid).catch(absentOn('missing')))
    if (code) return toHex(code)
  }
  if (isUndone) return NATIVE_CODE_HEX
  // A contract that has destroyed itself since still names its code.
  const actor = await actors.get(frame.to as Hex, round)
  if (!actor) throw new NodeError('missing', 'StateGetActor', { cause: `no actor for the new contract ${frame.to}` })
  const { bytecode } = decodeContractState(await readObject(actor.head))
  const isReplaced = writtenCode && writtenCode.cid !== bytecode
  return isReplaced ? NATIVE_CODE_HEX : toHex(await readObject(bytecode))
}
