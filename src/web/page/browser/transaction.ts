// A transaction for a person: how it ended and what it cost, who paid whom, and where its gas went.

import type { GasCause } from '../../../codec/gas.ts'
import type { Description, Party, Payload } from '../../../methods/describe.ts'
import type { GasProfile, ProfileFrame } from '../../../traces/tracers/gas-profile.ts'
import { type Content, capitalize, code, facts, fill, formatFil, formatNumber, h, link, shortLink } from './dom.ts'
import { call } from './gateway.ts'

type DescribedReceipt = NonNullable<Description['receipt']>

const CAUSES: Record<GasCause, { title: string; colour: string }> = {
  storageWrite: { title: 'Storage written', colour: '#d55e00' },
  storageRead: { title: 'Storage read', colour: '#e6a700' },
  computation: { title: 'Computation', colour: '#0072b2' },
  hashing: { title: 'Hashing', colour: '#cc79a7' },
  calls: { title: 'Calls', colour: '#009e73' },
  message: { title: "The message's size", colour: '#7d8899' },
}
const causes = Object.keys(CAUSES) as GasCause[]

const MAX_ROWS = 200
const MAX_INDENT = 8

function showOutcome({ exitCode, error, revertReason, blockNumber, gasUsed, fee }: DescribedReceipt): Content[] {
  const why = [error, revertReason].filter(Boolean).join(': ')
  return [
    h('h3', exitCode ? 'bad' : 'good', exitCode ? `Failed: ${why}` : 'Succeeded'),
    facts({
      Fee: h(
        'span',
        '',
        h('b', '', formatFil(fee.total)),
        h('small', '', `Base fee, burnt: ${formatFil(fee.baseFeeBurn)}`),
        h('small', '', `Unused gas, burnt: ${formatFil(fee.overestimationBurn)}`),
        h('small', '', `Tip: ${formatFil(fee.tip)}`),
      ),
      'Gas used': formatNumber(gasUsed),
      Block: link(String(Number(blockNumber)), formatNumber(blockNumber)),
    }),
  ]
}

/** A delegate call only repeats its caller's value. */
function paymentsIn(frame: ProfileFrame): ProfileFrame[] {
  if (frame.error) return []
  const pays = frame.type !== 'DELEGATECALL' && BigInt(frame.value) > 0n
  return [...(pays ? [frame] : []), ...frame.calls.flatMap(paymentsIn)]
}

function list(className: string, rows: (() => HTMLElement)[]): HTMLElement {
  const more = rows.length > MAX_ROWS && h('li', '', `and ${formatNumber(rows.length - MAX_ROWS)} more`)
  return h('ul', className, ...rows.slice(0, MAX_ROWS).map((row) => row()), more)
}

function showPayments(top: ProfileFrame): Content {
  const rows = paymentsIn(top).map(
    ({ from, to, value }) =>
      () =>
        h('li', '', shortLink(from), ' paid ', h('b', '', formatFil(value)), ' to ', to && shortLink(to)),
  )
  return rows.length ? list('payments', rows) : h('p', '', 'No FIL moved but the fee.')
}

function swatch(tag: 'span' | 'i', cause: GasCause): HTMLElement {
  const element = h(tag, '')
  element.style.background = CAUSES[cause].colour
  return element
}

function bar({ ownGas }: ProfileFrame, total: number): HTMLElement {
  const used = causes.filter((cause) => ownGas[cause])
  const describe = (cause: GasCause) => `${CAUSES[cause].title}: ${formatNumber(ownGas[cause])}`
  const parts = used.map((cause) => {
    const part = swatch('span', cause)
    part.style.width = `${(100 * ownGas[cause]) / total}%`
    part.title = describe(cause)
    return part
  })
  return Object.assign(h('div', 'bar', ...parts), { role: 'img', ariaLabel: used.map(describe).join('. ') })
}

function frameRow(frame: ProfileFrame, depth: number, total: number): HTMLElement {
  const { type, to, actor, method, selector, error, revertReason, ownGas } = frame
  const own = causes.reduce((sum, cause) => sum + ownGas[cause], 0)
  const what = h(
    'span',
    '',
    `${type.toLowerCase()} `,
    to && shortLink(to),
    ' ',
    actor && `${actor} `,
    code(method ?? selector),
  )
  const failure = error && h('small', 'problem', capitalize([error, revertReason].filter(Boolean).join(': ')))
  const name = h('div', '', what, failure)
  name.style.paddingLeft = `${0.8 * Math.min(depth, MAX_INDENT)}rem`
  return h('li', '', name, h('span', 'amount', formatNumber(own)), bar(frame, total))
}

function showCalls(profile: GasProfile): Content[] {
  const { gasUsed, totalGas } = profile
  const rowsOf = (frame: ProfileFrame, depth: number): (() => HTMLElement)[] => [
    () => frameRow(frame, depth, gasUsed),
    ...frame.calls.flatMap((each) => rowsOf(each, depth + 1)),
  ]
  const legend = causes
    .filter((cause) => totalGas[cause])
    .map((cause) => h('li', '', swatch('i', cause), `${CAUSES[cause].title} ${formatNumber(totalGas[cause])}`))
  return [h('ul', 'legend', ...legend), list('frames', rowsOf(profile, 0))]
}

async function showTrace(hash: string): Promise<Content> {
  const profile = await call<GasProfile>('debug_traceTransaction', hash, { tracer: 'gasProfileTracer' }).catch(
    ({ message }: Error) => {
      throw new Error(`Its payments and calls cannot be shown. ${message}`)
    },
  )
  const calls = showCalls(profile)
  return h(
    'div',
    '',
    h('h4', '', 'Who paid whom'),
    showPayments(profile),
    h('h4', '', 'Calls, and the gas of each'),
    ...calls,
  )
}

const showParty = ({ address, kind, ethereumAddress }: Party): Content =>
  h('span', '', link(address), h('small', '', [kind ?? 'no actor', ethereumAddress].filter(Boolean).join(', ')))

function showPayload({ raw, decodedBy, decoded }: Payload): Content {
  const value = decodedBy ? decoded : raw
  if (value === '0x') return undefined
  // It scrolls, so the keyboard must reach it.
  return Object.assign(h('pre', '', typeof value === 'string' ? value : JSON.stringify(value, null, 2)), {
    tabIndex: 0,
  })
}

export function showTransaction(transaction: Description): Content {
  const { hash, cid, from, to, value, method, methodName, params, receipt } = transaction
  // A trace can take long, and the outcome does not wait for it.
  const trace = receipt && h('div', '')
  if (trace) void fill(trace, () => showTrace(hash))
  return h(
    'div',
    '',
    ...(receipt ? showOutcome(receipt) : [h('h3', '', 'Pending: it has not been executed yet')]),
    trace,
    h('h4', '', 'The message'),
    facts({
      From: showParty(from),
      To: showParty(to),
      'Value offered': formatFil(value),
      Method: `${methodName ?? 'Unknown'} (${BigInt(method)})`,
      Parameters: showPayload(params),
      'Exit code': receipt?.exitCode ? String(receipt.exitCode) : undefined,
      Result: receipt && showPayload(receipt.result),
      Hash: code(hash),
      CID: code(cid),
    }),
  )
}
