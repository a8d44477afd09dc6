import { FINALITY, readFinalized } from '../../chain/view.ts'
import { epochsBehind, type Tipset } from '../../codec/tipset.ts'
import { isBeyondLookback } from '../../filecoin/index.ts'
import type { Services } from '../../methods/method.ts'
import type { Settings } from '../../settings/index.ts'
import { type Finding, printable, REMEDY } from './finding.ts'
import type { Probes } from './probes.ts'

export interface Examination {
  /** Of a gateway that has this upstream alone. */
  services: Services
  probes: Probes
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

const works = (detail?: string): CheckResult => ({ verdict: 'works', ...(detail && { detail }) })
const limited = (detail: string, remedy: string): CheckResult => ({ verdict: 'limited', detail, remedy })
const fails = (detail: string, remedy: string): CheckResult => ({ verdict: 'fails', detail, remedy })

async function sync({ head, blockDelay }: Examination) {
  const behind = epochsBehind(head, blockDelay, Date.now())
  return behind ? limited(`its head is ${behind} epochs behind the clock`, REMEDY.sync) : works()
}

async function logs({ probes, isThorough }: Examination) {
  const hasEvents = await probes.hasEvents(isThorough ? 120 : 10)
  if (hasEvents === false) return fails('it stores no events, so whatever holds a log is an error', REMEDY.events)
  if (hasEvents) return works()
  if (!(await probes.searchEvents())) return works('no recent message has events, but its event search answers')
  return limited('no recent message has events, so whether it stores them could not be seen', REMEDY.events)
}

async function eventSearch({ probes, settings }: Examination) {
  if (!settings.eventSearch) return undefined
  const error = await probes.searchEvents()
  if (error?.fault === 'unavailable') throw error
  const consequence = 'so a wide range is read tipset by tipset'
  if (error?.fault === 'refused') return limited(`its event index is incomplete, ${consequence}`, REMEDY.eventIndex)
  return error ? limited(`it has no event search, ${consequence}`, REMEDY.eventSearch) : works()
}

/** The short form has the node execute nothing, and so finds only a method that is absent. */
async function traces({ probes, isThorough }: Examination) {
  if (isThorough && (await probes.traces())) return works()
  const offersCompute = await probes.offersCompute()
  if (offersCompute && !isThorough) return undefined
  const lack = offersCompute ? 'its StateCompute fails' : 'it has no StateCompute'
  const replays = (isThorough ? await probes.replays() : undefined) ?? (await probes.offersReplay())
  if (!replays) return fails(`${lack}, and StateReplay gives no trace either`, REMEDY.fullNode)
  const which = isThorough && (await probes.listsTraces()) ? 'some transactions' : 'transactions'
  return limited(`${lack}, so ${which} are replayed, which is slow`, REMEDY.fullNode)
}

async function calls({ services }: Examination) {
  const { onNode, notInFvm } = await services.calls.tryRoutes()
  const rest = onNode.length ? `goes to the node's ${onNode.join(', then ')}` : 'is refused, as the node runs none'
  if (notInFvm) return limited(`the gateway's FVM ${printable(notInFvm)}, so what needs it ${rest}`, REMEDY.fvm)
  const detail = `the gateway's FVM reproduced the node's gas; what is beyond it ${rest}`
  return onNode.length ? works(detail) : limited(detail, REMEDY.lotusNode)
}

async function sending({ probes, isThorough }: Examination) {
  if (await probes.sendsByEthereum()) return works('it is allowed; nothing was sent')
  let error = await probes.pushNothing()
  if (error?.fault === 'refused') throw error
  if (error?.fault === 'unsupported') {
    if (!isThorough) return undefined
    error = await probes.pushVoid()
  }
  if (error?.fault === 'unavailable') throw error
  if (error?.fault === 'forbidden') return fails('there is no token with write permission', REMEDY.token)
  return error?.fault === 'unsupported'
    ? fails('it does not offer MpoolPush', REMEDY.fullNode)
    : works('it is allowed; nothing was sent')
}

/** Looks ever further back, and stops at the first depth that fails, as a deep lookup is slow on a cold node. */
async function history({ probes, head, blockDelay, isForest }: Examination) {
  const depths = [DAY / 24, DAY / 2, 2 * DAY, 30 * DAY].map((seconds) => Math.ceil(seconds / blockDelay))
  let reached = 0
  for (const depth of new Set(depths.map((epochs) => Math.min(epochs, head.height - 1)))) {
    const error = await probes.history(depth)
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

async function oldHashes({ probes, head, settings: { indexWindow, redis } }: Examination) {
  if (head.height <= indexWindow) return works("the whole chain is in the gateway's index")
  const own = `the gateway's index has the last ${indexWindow} epochs`
  if (await probes.indexesHashes()) return works(`${own}, and the node's is asked beyond`)
  return redis ? works(`${own}, and Redis what \`fevm-gateway index\` has put there`) : limited(own, REMEDY.oldHashes)
}

async function finality({ services, head }: Examination) {
  if (await readFinalized(services.chain.node, head)) return works()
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
  {
    subject: 'New heads at once',
    isExtra: true,
    run: async ({ probes, settings }) =>
      (await probes.givesNotices())
        ? works()
        : limited(`there is no ChainNotify, so the head is polled every ${settings.pollMs} ms`, REMEDY.notify),
  },
  { subject: 'Fast finality', isExtra: true, run: finality },
]
