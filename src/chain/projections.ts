// States that no tipset names: that after the head, which is `pending`, and those between a block's messages.

import { LRUCache } from 'lru-cache'
import { ZERO_ADDRESS } from '../codec/address.ts'
import type { Cid } from '../codec/cid.ts'
import { isImplicit } from '../codec/execution-trace.ts'
import type { MessageReceipt } from '../codec/receipt.ts'
import { type FoundActor, findActor } from '../codec/state-tree.ts'
import type { Projection, Round, Tipset } from '../codec/tipset.ts'
import { computeTipset, orNextRoute } from '../filecoin/index.ts'
import { createSingleFlight } from '../limits/index.ts'
import { CODE, RpcError } from '../support/index.ts'
import type { ChainContext, ReadObject } from './context.ts'
import { readIncludedMessages } from './messages.ts'

export interface ProjectedState {
  /** By a Filecoin address. */
  find(address: string): Promise<FoundActor | undefined>
  /** Whether it has all that the messages did to contracts and accounts. */
  isExact: boolean
  /** By the CID of each message, where the node has executed them all at once. */
  receipts?: ReadonlyMap<Cid, MessageReceipt>
}

/** Runs a projection's messages in the gateway. Undefined if it cannot. */
export type Projector = (projection: Projection) => Promise<ProjectedState | undefined>

export interface Projections {
  /** Undefined where no message has run, so that the state is the one before. */
  stateOf(child: Tipset, projection: Projection): Promise<ProjectedState | undefined>
  /** Those of the head's messages that are given. */
  receiptsOf(round: Round, projection: Projection, messages: readonly { cid: Cid }[]): Promise<MessageReceipt[]>
  /** The FVM is built on the chain, so it is added afterwards. */
  useProjector(projector: Projector): void
}

/** One for the head, and a few for calls that are traced within a block. */
const KEPT = 4

const CANNOT_EXECUTE = {
  head: "the state after the pending block needs the node's StateCompute or the gateway's FVM; ask for latest",
  part: "the state before this transaction needs the gateway's FVM, which cannot run those before it",
}

export function createProjections({ node, network, runtime }: ChainContext, readObject: ReadObject): Projections {
  const states = new LRUCache<Cid, { state: ProjectedState | undefined }>({ max: KEPT })
  const share = createSingleFlight<ProjectedState | undefined>(runtime)
  let inGateway: Projector | undefined

  async function onNode(head: Tipset): Promise<ProjectedState> {
    const [{ root, invocations }, { prefix }] = await Promise.all([
      computeTipset(node, head, ({ from }) => !isImplicit(from)),
      network(),
    ])
    const receipts = new Map(invocations.map(({ cid, receipt }) => [cid, receipt]))
    return { find: (address) => findActor(readObject, root, address, prefix), isExact: true, receipts }
  }

  /** Only the node adds rewards and cron, but lotus-gateway has no StateCompute. */
  async function execute(projection: Projection) {
    const { before, count } = projection
    if (count === 0) return undefined
    const isHead = count === undefined
    const state =
      (isHead ? await onNode(before.child).catch(orNextRoute) : undefined) ?? (await inGateway?.(projection))
    if (state?.isExact) return state
    if (!isHead) throw new RpcError(CODE.invalidInput, CANNOT_EXECUTE.part)
    if ((await readIncludedMessages(node, before.child)).length)
      throw new RpcError(CODE.unavailable, CANNOT_EXECUTE.head)
    return undefined
  }

  async function stateOf({ parentStateRoot: id }: Tipset, projection: Projection) {
    const kept = states.get(id)
    if (kept) return kept.state
    return share(id, async () => {
      const state = await execute(projection)
      states.set(id, { state })
      return state
    })
  }

  async function receiptsOf({ tipset, child }: Round, projection: Projection, messages: readonly { cid: Cid }[]) {
    const state = await stateOf(child, projection)
    if (!state) return []
    // A node stores a tipset's events when it executes it, which a replay does not make it do.
    if (!state.receipts) await node.call('EthGetBalance', ZERO_ADDRESS, tipset.hash).catch(orNextRoute)
    return Promise.all(
      messages.map(
        async ({ cid }) => state.receipts?.get(cid) ?? (await node.call('StateReplay', tipset.key, cid)).receipt,
      ),
    )
  }

  return {
    stateOf,
    receiptsOf,
    useProjector(projector) {
      inGateway = projector
    },
  }
}
