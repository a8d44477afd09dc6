import { type Hex, quantity } from '../codec/bytes.ts'
import type { Cid } from '../codec/cid.ts'
import { isImplicit } from '../codec/execution-trace.ts'
import type { ActorEvent } from '../codec/log.ts'
import type { MessageReceipt } from '../codec/receipt.ts'
import { hasMessages, type Round } from '../codec/tipset.ts'
import { absentOn, isFault, NodeError, orNextRoute, traceTipset } from '../filecoin/index.ts'
import { createLimiter, createSingleFlight, type Requester } from '../limits/index.ts'
import { CODE, RpcError } from '../support/index.ts'
import type { ChainContext } from './context.ts'
import { listExecutedMessages } from './messages.ts'
import type { Projections } from './projections.ts'

export class EventsNotStoredError extends RpcError {
  override name = 'EventsNotStoredError'

  constructor(height: number, cause: unknown) {
    const remedy =
      'Lotus stores them from the moment that Events.EnableActorEventsAPI and ChainIndexer.EnableIndexer are on'
    super(
      CODE.unavailable,
      `the Filecoin node has no events for block ${height}, so its logs cannot be read; ${remedy}`,
      { cause },
    )
  }
}

/** Each message with what belongs to its receipt. Both lists are in the order of execution. */
export function withReceipts<M, R>(messages: readonly M[], receipts: readonly R[]): (M & { receipt: R })[] {
  if (receipts.length !== messages.length) {
    throw new NodeError('unavailable', 'ChainGetParentReceipts', { cause: 'not one receipt for each message' })
  }
  return messages.map((message, at) => ({ ...message, receipt: receipts[at] as R }))
}

export const gasUsedIn = (receipts: readonly MessageReceipt[]): Hex =>
  quantity(receipts.reduce((sum, { gasUsed }) => sum + gasUsed, 0n))

/** A round's native receipts and events. A snapshot holds neither, and a node makes them again by executing the tipset. */
export interface Receipts {
  of(round: Round, requester?: Requester): Promise<MessageReceipt[]>
  /** The events under each of the roots that a round's receipts name. */
  eventsOf(round: Round, roots: readonly (Cid | null)[], requester: Requester): Promise<ActorEvent[][]>
}

export function createReceipts({ node, runtime, settings }: ChainContext, projections: Projections): Receipts {
  const executing = createLimiter(runtime, settings.traceConcurrency)
  const singleFlight = createSingleFlight<MessageReceipt[]>(runtime)
  /** False from an execution that left no events, until the node shows some. */
  let mayStoreEvents = true

  const execute = async ({ tipset }: Round, requester: Requester) =>
    (await traceTipset(node.as(requester), tipset, ({ from }) => !isImplicit(from))).map(({ receipt }) => receipt)

  async function restoreReceipts(round: Round, requester: Requester) {
    const traced = await execute(round, requester).catch(orNextRoute)
    if (traced) return traced
    // lotus-gateway has no StateCompute, and replaying each message would take the square of the time.
    await node.as(requester).call('EthGetBlockByNumber', round.height).catch(orNextRoute)
    return node.call('ChainGetParentReceipts', round.child)
  }

  async function of(round: Round, requester?: Requester): Promise<MessageReceipt[]> {
    if (!hasMessages(round)) return []
    const { projection } = round.child
    if (projection) return projections.receiptsOf(round, projection, await listExecutedMessages(node, round))
    const stored = await node.call('ChainGetParentReceipts', round.child).catch(absentOn('missing'))
    const restore = (all: Requester) => executing.run(() => restoreReceipts(round, all), all)
    return stored ?? singleFlight(round.tipset.hash, restore, requester)
  }

  async function readEvents(roots: readonly (Cid | null)[]) {
    const events = await Promise.all(roots.map((root) => (root ? node.call('ChainGetEvents', root) : [])))
    mayStoreEvents ||= roots.some(Boolean)
    return events
  }

  async function restoreEvents(round: Round, roots: readonly (Cid | null)[], requester: Requester) {
    if (!mayStoreEvents) return undefined
    try {
      await execute(round, requester)
    } catch (error) {
      // Pruned state says nothing of other tipsets. After any other failure the node may have executed all the same.
      if (isFault(error, 'missing')) return undefined
      if (!(error instanceof NodeError)) throw error
    }
    const events = await readEvents(roots).catch(absentOn('missing'))
    mayStoreEvents = events !== undefined
    return events
  }

  async function eventsOf(round: Round, roots: readonly (Cid | null)[], requester: Requester): Promise<ActorEvent[][]> {
    try {
      return await readEvents(roots)
    } catch (error) {
      if (!isFault(error, 'missing', 'unsupported')) throw error
      const restored =
        error.fault === 'missing' && (await executing.run(() => restoreEvents(round, roots, requester), requester))
      if (restored) return restored
      throw new EventsNotStoredError(round.height, error)
    }
  }

  return { of, eventsOf }
}
