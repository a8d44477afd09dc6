import { z } from 'zod'
import { formatAddress, maskId, parseAddress, toEthereumAddress, toFilecoinAddress } from '../codec/address.ts'
import { cidToHash, hashToCid } from '../codec/cid.ts'
import { messageHash } from '../codec/delegated.ts'
import { decodeMessage } from '../codec/message.ts'
import { absentOn } from '../filecoin/index.ts'
import { CODE, RpcError } from '../support/index.ts'
import { method } from './method.ts'
import { Address, BlockNumber, Hash, readBy } from './params.ts'
import { Data20, Data32 } from './results.ts'

const CidText = readBy((text) => hashToCid(cidToHash(text)), 'expected a CID')
const MessageCid = z.union(
  [z.object({ '/': CidText }).transform((link) => link['/']), CidText],
  'expected a message CID, as {"/": "bafy2bzace…"}',
)

export const ethAddressToFilecoinAddress = method({
  name: 'Filecoin.EthAddressToFilecoinAddress',
  summary: 'The f410 or f0 form of an Ethereum address.',
  params: { address: Address },
  result: z.string(),
  cost: 1,
  handle: async ({ address }, { chain }) => toFilecoinAddress(address, (await chain.network()).prefix),
})

export const filecoinAddressToEthAddress = method({
  name: 'Filecoin.FilecoinAddressToEthAddress',
  summary: 'The Ethereum form of a Filecoin address. That of f1, f2 and f3 is the masked id that it has at a block.',
  params: {
    address: readBy(parseAddress, 'expected a Filecoin address').meta({ examples: ['f01'] }),
    block: BlockNumber.default('finalized'),
  },
  result: Data20,
  cost: 2,
  async handle({ address, block }, { chain }) {
    const spelled = formatAddress(address, (await chain.network()).prefix)
    const direct = toEthereumAddress(spelled)
    if (direct) return direct
    if (address.protocol === 4) throw new RpcError(CODE.invalidParams, `${spelled} has no Ethereum form`)
    const id = await chain.actors.idOf(spelled, await chain.rounds.get(block))
    if (id === undefined)
      throw new RpcError(CODE.invalidInput, `${spelled} has no actor at block ${block}, and so no Ethereum form`)
    return maskId(id)
  },
})

export const getTransactionHashByCid = method({
  name: 'Filecoin.EthGetTransactionHashByCid',
  aliases: ['eth_getTransactionHashByCid'],
  summary: 'The Ethereum hash of a message.',
  params: {
    cid: MessageCid.meta({ examples: [{ '/': 'bafy2bzacecmqxyyza525gy5eysk76ojgsz23vl32dsumcrssxidscynv2uwqa' }] }),
  },
  result: Data32.nullable(),
  cost: 2,
  async handle({ cid }, { chain }) {
    const [bytes, { chainId }] = await Promise.all([
      chain.node.call('ChainFindObj', cid).catch(absentOn('missing')),
      chain.network(),
    ])
    const signed = bytes && decodeMessage(bytes)
    return signed ? messageHash(signed, chainId, cid) : null
  },
})

export const getMessageCidByTransactionHash = method({
  name: 'Filecoin.EthGetMessageCidByTransactionHash',
  aliases: ['eth_getMessageCidByTransactionHash'],
  summary: 'The CID of the message that carries a transaction.',
  params: { hash: Hash },
  result: z.object({ '/': z.string() }).nullable(),
  cost: 2,
  async handle({ hash }, { index }) {
    const found = await index.findTransaction(hash)
    if (!found) return null
    const { cid } = 'waiting' in found ? found.waiting : found.execution
    return { '/': cid }
  },
})
