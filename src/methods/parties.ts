// An actor's addresses, as people give them and as answers show them.

import { getAddress } from 'viem/utils'
import { z } from 'zod'
import type { Chain } from '../chain/index.ts'
import { decodeAccountState } from '../codec/actor-state.ts'
import { formatAddress, parseAddress, toFilecoinAddress } from '../codec/address.ts'
import type { Hex } from '../codec/bytes.ts'
import { FormatError } from '../codec/error.ts'
import type { Round } from '../codec/tipset.ts'
import { absentOn } from '../filecoin/index.ts'
import { readBy } from './params.ts'

/** As EIP-55 has it, an address of one case carries no checksum. */
function readAddress(text: string): string {
  if (!/^0x/i.test(text)) return formatAddress(parseAddress(text))
  const digits = text.slice(2)
  const address = toFilecoinAddress(`0x${digits}`)
  const isMixed = /[a-f]/.test(digits) && /[A-F]/.test(digits)
  if (isMixed && getAddress(`0x${digits.toLowerCase()}`) !== `0x${digits}`)
    throw new FormatError('wrong checksum in an Ethereum address, so a character of it is probably mistyped')
  return address
}

/** In either spelling, with its checksum verified. It is given in Filecoin's, with the prefix f. */
export const AnyAddress = readBy((text) => readAddress(text.trim()), 'expected an address: 0x… or f…').meta({
  id: 'AnyAddress',
})

export const FilecoinAddress = z.string().describe('Its f1, f3 or f410 address, or its id if it has none of those')

/** The address of an account's key. Where the node cannot show an actor's state, its id still names it. */
async function keyAddressOf({ actors, readObject }: Chain, address: Hex, round: Round) {
  const actor = await actors.get(address, round)
  if (!actor || (await actors.kindOf(actor.code, round)) !== 'account') return undefined
  return decodeAccountState(await readObject(actor.head))
}

/** The other spellings of the address that an actor has in Ethereum's terms. */
export async function spell(chain: Chain, ethereumAddress: Hex, round: Round) {
  const { prefix } = await chain.network()
  const plain = toFilecoinAddress(ethereumAddress, prefix)
  const [id, key] = await Promise.all([
    chain.actors.idOf(plain, round),
    plain[1] === '0' ? keyAddressOf(chain, ethereumAddress, round).catch(absentOn('missing')) : undefined,
  ])
  const filecoinAddress = key ? formatAddress(key, prefix) : plain
  return { ethereumAddress, filecoinAddress, id: id === undefined ? null : `${prefix}0${id}` }
}
