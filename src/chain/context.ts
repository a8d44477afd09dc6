import type { Prefix } from '../codec/address.ts'
import type { Hex } from '../codec/bytes.ts'
import { type Cid, inlineContent } from '../codec/cid.ts'
import type { FilecoinNode } from '../filecoin/index.ts'
import { fevmEpochOf } from '../filecoin/index.ts'
import type { MemoryPool, Requester, Scheduler } from '../limits/index.ts'
import type { Settings } from '../settings/index.ts'
import type { Cache } from '../store/cache.ts'
import { bytesFormat, FORMAT_VERSION, type Storage } from '../store/index.ts'
import type { Runtime, Signal } from '../support/index.ts'

/** What never changes on a chain. */
export interface Network {
  name: string
  chainId: bigint
  /** Seconds from one epoch to the next. */
  blockDelay: number
  prefix: Prefix
  genesisHash: Hex
  /** No earlier epoch has a log. */
  fevmEpoch: number
}

export async function readNetwork(node: FilecoinNode): Promise<Network> {
  const [params, genesis] = await Promise.all([node.call('StateGetNetworkParams'), node.call('ChainGetGenesis')])
  return {
    name: params.NetworkName,
    chainId: BigInt(params.Eip155ChainID),
    blockDelay: params.BlockDelaySecs,
    prefix: genesis.miners[0]?.startsWith('t') ? 't' : 'f',
    genesisHash: genesis.hash,
    fevmEpoch: fevmEpochOf(genesis.key),
  }
}

/** Private chains share a chain id, so the genesis tells them apart. */
export const keyPrefixOf = ({ chainId, genesisHash }: Network): string =>
  `fevm:${FORMAT_VERSION}:${chainId}-${genesisHash.slice(2, 18)}:`

/** What every part of the chain's view is built on. */
export interface ChainContext {
  settings: Settings
  runtime: Runtime
  node: FilecoinNode
  network(): Promise<Network>
  storage: Storage
  cache: Cache
  scheduler: Scheduler
  memory: MemoryPool
  /** Aborted once the gateway is to finish what is under way. */
  draining: Signal
}

/** In the scheduler's units: hashing or describing a message, and making a log or its keys. */
export const TRANSLATION_WORK = { message: 1000, log: 300 }

/** Maps a list, and lets others go first as needed. `work` is the cost of one item. */
export async function mapInTurns<T, R>(
  scheduler: Scheduler,
  requester: Requester,
  items: readonly T[],
  work: number,
  each: (item: T, at: number) => R,
): Promise<R[]> {
  const results: R[] = []
  for (const item of items) {
    const turn = scheduler.pace(requester, work)
    if (turn) await turn
    results.push(each(item, results.length))
  }
  return results
}

export interface ReadObject {
  (cid: Cid): Promise<Uint8Array>
  /** The block if memory has it. */
  peek(cid: Cid): Uint8Array | undefined
  /** Keeps a block that the gateway's FVM has written, in this process alone. */
  put(cid: Cid, bytes: Uint8Array): void
}

/** Reads blocks from the node's block store. Each arrives checked against its CID, so it can be kept for ever. */
export function createObjectReader({ node, cache }: ChainContext): ReadObject {
  const objects = cache.namespace('object', { share: { format: bytesFormat } })
  const read = (cid: Cid) => objects.get(cid, async () => inlineContent(cid) ?? node.call('ChainReadObj', cid))
  return Object.assign(read, { peek: objects.peek, put: cache.namespace<Uint8Array>('object').put })
}
