import { ZERO_HASH } from '../../codec/block.ts'
import { EMPTY } from '../../codec/bytes.ts'
import { hashToCid } from '../../codec/cid.ts'
import { type Message, SIGNATURE } from '../../codec/message.ts'
import type { Tipset } from '../../codec/tipset.ts'
import type { FilecoinNode } from '../../filecoin/index.ts'
import { absentOn, NodeError, orNextRoute, traceTipset } from '../../filecoin/index.ts'
import { span, within } from '../../support/index.ts'

const NOTICE_MS = 3000
/** How far back a message to replay is looked for. */
const REPLAY_EPOCHS = 20
/** A tipset that no node has: a call that names it shows whether a method is offered, and executes nothing. */
const NOWHERE = [hashToCid(ZERO_HASH)]
/** With no gas and no signature, no pool can take it. */
const VOID: Message = {
  from: 'f00',
  to: 'f00',
  nonce: 0n,
  value: 0n,
  gasLimit: 0n,
  gasFeeCap: 0n,
  gasPremium: 0n,
  method: 0n,
  params: EMPTY,
}

/** The node's error, or undefined if the call succeeds. */
const nodeErrorOf = (call: Promise<unknown>): Promise<NodeError | undefined> =>
  call.then(
    () => undefined,
    (error) => (error instanceof NodeError ? error : Promise.reject(error)),
  )

/** A node that objects to the arguments has the method. One that does not answer proves nothing, which is thrown. */
async function isOffered(call: Promise<unknown>) {
  const error = await nodeErrorOf(call)
  if (error?.fault === 'unavailable') throw error
  return error?.fault !== 'unsupported' && error?.fault !== 'forbidden'
}

/** Whether a route gives a result. An outage or missing data says nothing of the route, and is thrown. */
const succeeds = async (call: Promise<unknown>) => (await call.catch(orNextRoute)) !== undefined

export type Probes = ReturnType<typeof createProbes>

/** Questions to one node that change nothing on it. The dearest has it execute one tipset. */
export function createProbes(node: FilecoinNode, head: Tipset) {
  const at = (epochsBack: number) =>
    node.call('ChainGetTipSetAfterHeight', Math.max(0, head.height - epochsBack), head.key)

  /** Undefined if no message in the last `epochs` has emitted any. */
  async function hasEvents(epochs: number) {
    const receiptsAt = async (back: number) => node.call('ChainGetParentReceipts', await at(back))
    const recent = span(0, Math.min(epochs, head.height) - 1)
    const receipts = await Promise.all(recent.map((back) => receiptsAt(back).catch(absentOn('missing'))))
    const root = receipts.flat().find((receipt) => receipt?.eventsRoot)?.eventsRoot
    return root ? Boolean(await node.call('ChainGetEvents', root).catch(absentOn('missing', 'unsupported'))) : undefined
  }

  function searchEvents() {
    const height = Math.max(0, head.height - 5)
    const fields = { t1: [{ codec: 0x55, value: 'AA==' }] }
    return nodeErrorOf(node.call('GetActorEventsRaw', { fromHeight: height, toHeight: height, addresses: [], fields }))
  }

  async function readHistory(epochsBack: number) {
    const tipset = await at(epochsBack)
    await Promise.all([node.call('StateGetActor', 'f00', tipset.key), node.call('ChainGetParentReceipts', tipset)])
  }

  async function givesNotices() {
    let watch: ReturnType<FilecoinNode['watchHead']> | undefined
    const noticed = new Promise<true>((resolve) => {
      watch = node.watchHead(() => resolve(true))
    })
    const hasNoticed = await within(NOTICE_MS, noticed)
    watch?.stop()
    return hasNoticed ?? false
  }

  const latest = () => node.call('ChainGetTipSet', head.height ? head.parentKey : head.key)

  /** Undefined if no recent tipset has a message. */
  async function replays() {
    for (const back of span(0, Math.min(REPLAY_EPOCHS, head.height) - 1)) {
      const child = await at(back)
      const [first] = await node.call('ChainGetParentMessages', child)
      if (first) return succeeds(node.call('StateReplay', child.parentKey, first.cid))
    }
    return undefined
  }

  return {
    hasEvents,
    replays,
    searchEvents,
    givesNotices,
    history: (epochsBack: number) => nodeErrorOf(readHistory(epochsBack)),
    traces: async () => succeeds(traceTipset(node, await latest(), () => false)),
    offersCompute: () => isOffered(traceTipset(node, { ...head, key: NOWHERE })),
    offersReplay: () => isOffered(node.call('StateReplay', NOWHERE, hashToCid(ZERO_HASH))),
    indexesHashes: () => succeeds(node.call('EthGetMessageCidByTransactionHash', ZERO_HASH)),
    sendsByEthereum: () => isOffered(node.call('EthSendRawTransaction', EMPTY)),
    listsTraces: async () => succeeds(node.call('EthTraceBlock', (await latest()).height)),
    pushNothing: () => nodeErrorOf(node.call('MpoolBatchPushUntrusted')),
    pushVoid: () =>
      nodeErrorOf(node.call('MpoolPush', { message: VOID, signature: { type: SIGNATURE.bls, data: EMPTY } })),
  }
}
