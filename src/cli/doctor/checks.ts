// What the doctor asks of one node. No question changes anything on it, and the dearest has it execute one tipset.

import { FINALITY, readFinalized } from '../../chain/view.ts'
import { ZERO_HASH } from '../../codec/block.ts'
import { EMPTY } from '../../codec/bytes.ts'
import { hashToCid } from '../../codec/cid.ts'
import { SIGNATURE, VOID_MESSAGE } from '../../codec/message.ts'
import { epochsBehind, type Tipset } from '../../codec/tipset.ts'
import {
  absentOn,
  type FilecoinNode,
  isBeyondLookback,
  NodeError,
  orNextRoute,
  traceTipset,
} from '../../filecoin/index.ts'
import type { Services } from '../../methods/method.ts'
import type { Settings } from '../../settings/index.ts'
import { deferred, span, within } from '../../support/index.ts'
import { type Finding, printable, REMEDY } from './finding.ts'

export interface Examination {
  /** Of a gateway that has this upstream alone. */
  services: Services
  node: FilecoinNode
  head: Tipset
  blockDelay: number
  isForest: boolean
  settings: Settings
  /** False for the short form, which a server runs at every start. */
  isThorough: boolean
}

type CheckResult = Omit<Finding, 'subject'>

interface Check {
  subject: string
  /** Left out of the short form. */
  isExtra?: boolean
  /** Says `works` only of what it has tried. Undefined where it cannot tell and nothing seems wrong. */
  run(examination: Examination): Promise<CheckResult | undefined>
}

const DAY = 86_400
const NOTICE_MS = 3000
/** How far back a message to replay is looked for. */
const REPLAY_EPOCHS = 20
/** A tipset that no node has: a call that names it shows whether a method is offered, and executes nothing. */
const NOWHERE = [hashToCid(ZERO_HASH)]

/** The node's error, or undefined if the call succeeds. A node that does not answer proves nothing, which is thrown. */
async function errorOf(call: Promise<unknown>): Promise<NodeError | undefined> {
  try {
    await call
    return undefined
  } catch (error) {
    if (error instanceof NodeError && error.fault !== 'unavailable') return error
    throw error
  }
}

/** A node that objects to the arguments has the method. */
const isOffered = async (call: Promise<unknown>) => !(await errorOf(call))?.isBarred

/** Whether a route gives a result. An outage or missing data says nothing of the route, and is thrown. */
const succeeds = async (call: Promise<unknown>) => (await call.catch(orNextRoute)) !== undefined

const tipsetBack = ({ node, head }: Examination, epochs: number) =>
  node.call('ChainGetTipSetAfterHeight', Math.max(0, head.height - epochs), head.key)

function searchEvents({ node, head }: Examination) {
  const height = Math.max(0, head.height - 5)
  const fields = { t1: [{ codec: 0x55, value: 'AA==' }] }
  return errorOf(node.call('GetActorEventsRaw', { fromHeight: height, toHeight: height, addresses: [], fields }))
}

const works = (detail?: string): CheckResult => ({ verdict: 'works', ...(detail && { detail }) })
const limited = (detail: string, remedy: string): CheckResult => ({ verdict: 'limited', detail, remedy })
const fails = (detail: string, remedy: string): CheckResult => ({ verdict: 'fails', detail, remedy })

async function sync({ head, blockDelay }: Examination) {
  const behind = epochsBehind(head, blockDelay, Date.now())
  return behind ? limited(`its head is ${behind} epochs behind the clock`, REMEDY.sync) : works()
}

async function logs(examination: Examination) {
  const { node, head, isThorough } = examination
  const receiptsAt = async (back: number) => node.call('ChainGetParentReceipts', await tipsetBack(examination, back))
  const recent = span(0, Math.min(isThorough ? 120 : 10, head.height) - 1)
  const receipts = await Promise.all(recent.map((back) => receiptsAt(back).catch(absentOn('missing'))))
  const root = receipts.flat().find((receipt) => receipt?.eventsRoot)?.eventsRoot
  if (root) {
    const events = await node.call('ChainGetEvents', root).catch(absentOn('missing', 'unsupported'))
    return events ? works() : fails('it stores no events, so whatever holds a log is an error', REMEDY.events)
  }
  if (!(await searchEvents(examination))) return works('no recent message has events, but its event search answers')
  return limited('no recent message has events, so whether it stores them could not be seen', REMEDY.events)
}

async function eventSearch(examination: Examination) {
  if (!examination.settings.eventSearch) return undefined
  const error = await searchEvents(examination)
  const consequence = 'so a wide range is read tipset by tipset'
  if (error?.fault === 'refused') return limited(`its event index is incomplete, ${consequence}`, REMEDY.eventIndex)
  return error ? limited(`it has no event search, ${consequence}`, REMEDY.eventSearch) : works()
}

/** Tries a recent message if there is one, and else only whether the method is offered. */
async function replays(examination: Examination) {
  const { node, head, isThorough } = examination
  for (const back of isThorough ? span(0, Math.min(REPLAY_EPOCHS, head.height) - 1) : []) {
    const child = await tipsetBack(examination, back)
    const [first] = await node.call('ChainGetParentMessages', child)
    if (first) return succeeds(node.call('StateReplay', child.parentKey, first.cid))
  }
  return isOffered(node.call('StateReplay', NOWHERE, hashToCid(ZERO_HASH)))
}

/** The short form has the node execute nothing, and so finds only a method that is absent. */
async function traces(examination: Examination) {
  const { node, head, isThorough } = examination
  const latest = isThorough && (await node.call('ChainGetTipSet', head.height ? head.parentKey : head.key))
  if (latest && (await succeeds(traceTipset(node, latest, () => false)))) return works()
  const offersCompute = await isOffered(traceTipset(node, { ...head, key: NOWHERE }))
  if (offersCompute && !isThorough) return undefined
  const lack = offersCompute ? 'its StateCompute fails' : 'it has no StateCompute'
  if (!(await replays(examination))) return fails(`${lack}, and StateReplay gives no trace either`, REMEDY.fullNode)
  const listsTraces = latest && (await succeeds(node.call('EthTraceBlock', latest.height)))
  return limited(`${lack}, so ${listsTraces ? 'some ' : ''}transactions are replayed, which is slow`, REMEDY.fullNode)
}

async function calls({ services }: Examination) {
  const { onNode, notInFvm } = await services.calls.tryRoutes()
  const rest = onNode.length ? `goes to the node's ${onNode.join(', then ')}` : 'is refused, as the node runs none'
  if (notInFvm) return limited(`the gateway's FVM ${printable(notInFvm)}, so what needs it ${rest}`, REMEDY.fvm)
  const detail = `the gateway's FVM reproduced the node's gas; what is beyond it ${rest}`
  return onNode.length ? works(detail) : limited(detail, REMEDY.lotusNode)
}

async function sending({ node, isThorough }: Examination) {
  if (await isOffered(node.call('EthSendRawTransaction', EMPTY))) return works('it is allowed; nothing was sent')
  let error = await errorOf(node.call('MpoolBatchPushUntrusted'))
  if (error?.fault === 'refused') throw error
  if (error?.fault === 'unsupported') {
    if (!isThorough) return undefined
    // With no gas and no signature, no pool can take it.
    const signature = { type: SIGNATURE.bls, data: EMPTY }
    error = await errorOf(node.call('MpoolPush', { message: VOID_MESSAGE, signature }))
  }
  if (error?.fault === 'forbidden') return fails('there is no token with write permission', REMEDY.token)
  return error?.fault === 'unsupported'
    ? fails('it does not offer MpoolPush', REMEDY.fullNode)
    : works('it is allowed; nothing was sent')
}

/** Looks ever further back, and stops at the first depth that fails, as a deep lookup is slow on a cold node. */
async function history(examination: Examination) {
  const { node, head, blockDelay, isForest } = examination
  async function read(depth: number) {
    const tipset = await tipsetBack(examination, depth)
    await Promise.all([node.call('StateGetActor', 'f00', tipset.key), node.call('ChainGetParentReceipts', tipset)])
  }
  const depths = [DAY / 24, DAY / 2, 2 * DAY, 30 * DAY].map((seconds) => Math.ceil(seconds / blockDelay))
  let reached = 0
  for (const depth of new Set(depths.map((epochs) => Math.min(epochs, head.height - 1)))) {
    const error = await errorOf(read(depth))
    if (error && error.fault !== 'missing') throw error
    if (error) {
      const isCapped = isBeyondLookback(error)
      const remedy = isCapped ? REMEDY.lookback : isForest ? REMEDY.forestPruning : REMEDY.pruning
      return limited(`it ends between ${reached} and ${depth} epochs back; older requests get an error`, remedy)
    }
    reached = depth
  }
  return works(reached >= head.height - 1 ? 'back to genesis' : `${reached} epochs back at least`)
}

async function oldHashes({ node, head, settings: { indexWindow, redis } }: Examination) {
  if (head.height <= indexWindow) return works("the whole chain is in the gateway's index")
  const own = `the gateway's index has the last ${indexWindow} epochs`
  if (await succeeds(node.call('EthGetMessageCidByTransactionHash', ZERO_HASH)))
    return works(`${own}, and the node's is asked beyond`)
  return redis ? works(`${own}, and Redis what \`fevm-gateway index\` has put there`) : limited(own, REMEDY.oldHashes)
}

async function notices({ node, settings }: Examination) {
  const { promise, resolve } = deferred<true>()
  const watch = node.watchHead(() => resolve(true))
  const hasNoticed = await within(NOTICE_MS, promise)
  watch.stop()
  if (hasNoticed) return works()
  return limited(`there is no ChainNotify, so the head is polled every ${settings.pollMs} ms`, REMEDY.notify)
}

async function finality({ node, head }: Examination) {
  if (await readFinalized(node, head)) return works()
  // Lotus fails while no tipset is final.
  return head.height > FINALITY
    ? limited(`\`finalized\` is ${FINALITY} epochs behind the head`, REMEDY.finality)
    : undefined
}

export const CHECKS: Check[] = [
  { subject: 'Blocks, transactions and state', run: sync },
  { subject: 'Logs and receipts', run: logs },
  { subject: 'Fast eth_getLogs', isExtra: true, run: eventSearch },
  { subject: 'Traces', run: traces },
  { subject: 'Calls and estimates', isExtra: true, run: calls },
  { subject: 'Sending transactions', run: sending },
  { subject: 'History', isExtra: true, run: history },
  { subject: 'Transactions by hash', isExtra: true, run: oldHashes },
  { subject: 'New heads at once', isExtra: true, run: notices },
  { subject: 'Fast finality', isExtra: true, run: finality },
]
