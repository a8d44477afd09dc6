import { z } from 'zod'
import { quantity } from '../codec/bytes.ts'
import { keccakHex } from '../codec/hash.ts'
import { epochsBehind } from '../codec/tipset.ts'
import { orNextRoute } from '../filecoin/index.ts'
import { logKindsOf } from '../indexer/kinds.ts'
import { type HeightRange, sizeOf, union } from '../indexer/ranges.ts'
import { VERSION } from '../support/index.ts'
import { method } from './method.ts'
import { Bytes } from './params.ts'
import { Data32, EmptyList, Quantity } from './results.ts'

export const chainId = method({
  name: 'eth_chainId',
  aliases: ['Filecoin.EthChainId'],
  summary: 'The chain id that transactions are signed for.',
  params: {},
  result: Quantity,
  cost: 1,
  handle: async (_, { chain }) => quantity((await chain.network()).chainId),
})

export const netVersion = method({
  name: 'net_version',
  aliases: ['Filecoin.NetVersion'],
  summary: 'The chain id, in decimal.',
  params: {},
  result: z.string(),
  cost: 1,
  handle: async (_, { chain }) => String((await chain.network()).chainId),
})

export const listening = method({
  name: 'net_listening',
  aliases: ['Filecoin.NetListening'],
  summary: 'True while the gateway serves.',
  params: {},
  result: z.boolean(),
  cost: 1,
  handle: () => true,
})

export const peerCount = method({
  name: 'net_peerCount',
  summary: "The node's peers. Where it does not tell, the gateway's own: its healthy upstreams.",
  params: {},
  result: Quantity,
  cost: 2,
  cachePerHead: true,
  async handle(_, { chain: { node } }) {
    const peers = await node.call('NetPeers').catch(orNextRoute)
    return quantity((peers ?? node.upstreams().filter(({ healthy }) => healthy)).length)
  },
})

export const clientVersion = method({
  name: 'web3_clientVersion',
  aliases: ['Filecoin.Web3ClientVersion'],
  summary: "The gateway's name and version.",
  params: {},
  result: z.string(),
  cost: 1,
  handle: () => `fevm-gateway/v${VERSION}`,
})

export const sha3 = method({
  name: 'web3_sha3',
  summary: 'The Keccak-256 hash of some bytes.',
  params: { data: Bytes },
  result: Data32,
  cost: 1,
  handle: ({ data }) => keccakHex(data),
})

export const protocolVersion = method({
  name: 'eth_protocolVersion',
  aliases: ['Filecoin.EthProtocolVersion'],
  summary: "Filecoin's network version at the head.",
  params: {},
  result: Quantity,
  cost: 1,
  cachePerHead: true,
  async handle(_, { chain }) {
    const { head } = await chain.head.current()
    return quantity(await chain.node.call('StateNetworkVersion', head.key))
  },
})

export const accounts = method({
  name: 'eth_accounts',
  aliases: ['Filecoin.EthAccounts'],
  summary: 'An empty list: the gateway holds no keys.',
  params: {},
  result: EmptyList,
  cost: 1,
  handle: () => [],
})

export const syncing = method({
  name: 'eth_syncing',
  aliases: ['Filecoin.EthSyncing'],
  summary: 'False when the head keeps up with the clock, else how far behind it is.',
  params: {},
  result: z.union([
    z.literal(false),
    z.object({ startingBlock: Quantity, currentBlock: Quantity, highestBlock: Quantity }),
  ]),
  cost: 1,
  async handle(_, { chain }) {
    const [{ head, latest }, { blockDelay }] = await Promise.all([chain.head.current(), chain.network()])
    const behind = epochsBehind(head, blockDelay, Date.now())
    if (!behind) return false as const
    const currentBlock = quantity(latest.height)
    return { startingBlock: currentBlock, currentBlock, highestBlock: quantity(latest.height + behind) }
  },
})

const Resource = z.object({
  disabled: z.boolean(),
  oldestBlock: Quantity.optional(),
  deleteStrategy: z.object({ type: z.literal('window'), retentionBlocks: Quantity }).optional(),
})

/** The newest run of epochs that the index covers. */
function indexed(covered: HeightRange[], indexWindow: number): z.output<typeof Resource> {
  const run = union(covered).at(-1)
  if (!run) return { disabled: false }
  const deleteStrategy = { type: 'window', retentionBlocks: quantity(indexWindow) } as const
  return { disabled: false, oldestBlock: quantity(run[0]), ...(sizeOf([run]) <= indexWindow && { deleteStrategy }) }
}

export const capabilities = method({
  name: 'eth_capabilities',
  summary: 'How far back the index finds transactions and logs. A node does not tell how old its blocks and state go.',
  params: {},
  result: z.object({
    head: z.object({ number: Quantity, hash: Data32 }),
    state: Resource,
    tx: Resource,
    logs: Resource,
    receipts: Resource,
    blocks: Resource,
    stateproofs: Resource,
  }),
  cost: 10,
  async handle(_, { chain, index }) {
    const view = await chain.head.current()
    const [hashes, ethereumHashes, logs] = await Promise.all([
      index.covered(view, ['hashes'], true),
      index.covered(view, ['eth-hashes']),
      index.covered(view, logKindsOf(chain.settings), true),
    ])
    const tx = indexed([...hashes, ...ethereumHashes], chain.settings.indexWindow)
    return {
      head: { number: quantity(view.latest.height), hash: view.latest.tipset.hash },
      state: { disabled: false },
      tx,
      logs: indexed(logs, chain.settings.indexWindow),
      receipts: tx,
      blocks: { disabled: false },
      stateproofs: { disabled: true },
    }
  },
})
