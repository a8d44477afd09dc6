import { FormatError } from '../../codec/error.ts'
import { type Charges, NO_CHARGES } from '../../codec/execution-trace.ts'
import { CAUSE_OF_CHARGE, causeOf, noGas } from '../../codec/gas.ts'
import { groupBy } from '../../support/index.ts'
import { IS_WORD } from './array-end.ts'
import type { ArrayReducer } from './json-stream.ts'

const NAME = {
  invocation: 'OnMethodInvocation',
  transfer: 'OnValueTransfer',
  createActor: 'OnCreateActor',
  wasm: 'wasm_exec',
  syscall: 'OnSyscall',
  blockCreate: 'OnBlockCreate',
  blockRead: 'OnBlockRead',
  getRoot: 'OnActorGetRoot',
  selfBalance: 'OnSelfBalance',
  environment: 'OnNetworkContext',
  event: 'OnActorEvent',
  eventBeforeFvm4: 'OnActorEventAccept',
  memoryGrowth: 'wasm_memory_grow',
}
const OTHER = ''

const viewOf = (bytes: Uint8Array) => new DataView(bytes.buffer, bytes.byteOffset, bytes.length)
/** Four characters as one number. Comparing these is several times quicker than comparing bytes. */
const word = (text: string) => viewOf(new TextEncoder().encode(text)).getInt32(0, true)

// {"Name":"wasm_exec","tg":1,"cg":1,"sg":0,"tt":0},
const [NAME_1, NAME_2] = [word('{"Na'), word('me":')]
const [WASM_1, WASM_2, WASM_3] = [word('"was'), word('m_ex'), word('xec"')]
const [SYSCALL_1, SYSCALL_2, SYSCALL_3] = [word('"OnS'), word('ysca'), word('all"')]
const [TOTAL, COMPUTE, STORAGE, TIME] = [word(',"tg'), word(',"cg'), word(',"sg'), word(',"tt')]
/** Lotus 1.22 has these too, and they never hold anything else. */
const [LOCATION, VIRTUAL_GAS] = [',"loc":null', ',"vtg":0,"vcg":0,"vsg":0']
const AFTER_KEY = 0x223a // ":
const CLOSING = 0x7d2c // },
const QUOTE = 0x22
const ZERO = 0x30
const CLOSE_OBJECT = 0x7d
const KEY_BYTES = 6
/** Nothing that is compared is longer, so a comparison that starts this far from the end stays within the bytes. */
const MARGIN = 32
const NO_MATCH = -1
/** Fewer digits than this, and sums below half of what a double holds, stay exact. */
const MAX_DIGITS = 15
const MAX_SUM = 2 ** 52
const NAMES_BY_LENGTH = groupBy(
  [...new Set([...Object.values(NAME), ...CAUSE_OF_CHARGE.keys()])],
  ({ length }) => length,
)

function hasText(view: DataView, at: number, text: string): boolean {
  for (let i = 0; i < text.length; i++) if (view.getUint8(at + i) !== text.charCodeAt(i)) return false
  return true
}

/** The position after a key and its whole number, or NO_MATCH. */
function pastField(view: DataView, from: number, key: number): number {
  if (from < 0 || view.getInt32(from, true) !== key || view.getUint16(from + 4) !== AFTER_KEY) return NO_MATCH
  const start = from + KEY_BYTES
  let at = start
  while ((view.getUint8(at) - ZERO) >>> 0 < 10) at++
  const digits = at - start
  return digits === 1 || (digits > 1 && digits <= MAX_DIGITS && view.getUint8(start) !== ZERO) ? at : NO_MATCH
}

function numberAt(view: DataView, start: number, end: number): number {
  let value = 0
  for (let at = start; at < end; at++) value = value * 10 + view.getUint8(at) - ZERO
  return value
}

function nameAt(view: DataView, start: number, end: number): string {
  for (const name of NAMES_BY_LENGTH.get(end - start) ?? []) if (hasText(view, start, name)) return name
  return OTHER
}

type Notice = (name: string, gas: number) => void

/**
 * Reads gas charges straight from the bytes, for as long as they are spelled just as Lotus and Forest spell them and a
 * comma follows. `notice` gets each one's name, or OTHER, and its gas. This is the hot loop.
 */
function readPlain(bytes: Uint8Array, from: number, notice: Notice): { end: number; gas: number } {
  const view = viewOf(bytes)
  // Every run of bytes stops at a brace, so none passes this one.
  const last = bytes.length > MARGIN ? bytes.lastIndexOf(CLOSE_OBJECT, bytes.length - MARGIN) : 0
  let gas = 0
  while (from < last && gas < MAX_SUM) {
    if (view.getInt32(from, true) !== NAME_1 || view.getInt32(from + 4, true) !== NAME_2) break
    let at = from + 8
    const first = view.getInt32(at, true)
    const second = view.getInt32(at + 4, true)
    const third = view.getInt32(at + 7, true)
    // Over half of all charges have one of these two names.
    let name = OTHER
    if (first === WASM_1 && second === WASM_2 && third === WASM_3) name = NAME.wasm
    else if (first === SYSCALL_1 && second === SYSCALL_2 && third === SYSCALL_3) name = NAME.syscall
    if (view.getUint8(at++) !== QUOTE) break
    const nameStart = at
    at += name.length
    while (IS_WORD[view.getUint8(at)]) at++
    if (name === OTHER) name = nameAt(view, nameStart, at)
    if (view.getUint8(at++) !== QUOTE) break
    const isOld = hasText(view, at, LOCATION)
    if (isOld) at += LOCATION.length
    const totalEnd = pastField(view, at, TOTAL)
    let end = pastField(view, pastField(view, totalEnd, COMPUTE), STORAGE)
    if (isOld && end >= 0 && hasText(view, end, VIRTUAL_GAS)) end += VIRTUAL_GAS.length
    end = pastField(view, end, TIME)
    if (end < 0 || view.getUint16(end) !== CLOSING) break
    const total = numberAt(view, at + KEY_BYTES, totalEnd)
    gas += total
    notice(name, total)
    from = end + 2
  }
  return { end: from, gas }
}

const WIDE_TOTAL = /"tg"\s*:\s*(-?\d{16,})(?![\d.eE])/g

type Charge = { Name?: unknown; tg?: unknown } | null

/** A charge that could not be paid is listed in full, and can be beyond what a double holds. */
function exactSum(items: string): bigint {
  const charges: { tg: number | string }[] = JSON.parse(items.replace(WIDE_TOTAL, '"tg":"$1"'))
  return charges.reduce((sum, { tg }) => sum + BigInt(tg), 0n)
}

export function reduceCharges(): ArrayReducer {
  const charges: Charges = { ...NO_CHARGES, byCause: noGas(), events: [] }
  let gas = 0n
  let [third, second, last] = [OTHER, OTHER, OTHER]
  let mayHaveSent = false
  let createsCallee = false

  function count(name: string, total: number) {
    // These are nearly all charges, and a field that is named is much quicker than one that is looked up.
    if (name === NAME.wasm || name === NAME.syscall || name === OTHER) {
      charges.lastCause = 'computation'
      charges.byCause.computation += total
      return
    }
    charges.lastCause = causeOf(name)
    charges.byCause[charges.lastCause] += total
  }

  /** A send has no charge of its own, so it shows as two system calls in a row. So does reading the gas left. */
  function notice(name: string, total: number) {
    count(name, total)
    if (name === NAME.wasm || name === NAME.memoryGrowth) return
    if (name === NAME.syscall && last === NAME.syscall) {
      mayHaveSent = second !== NAME.blockCreate
      if (!mayHaveSent) charges.seenSends++
      charges.sweeps = second === NAME.selfBalance
    } else if (name === NAME.getRoot || name === NAME.blockRead) {
      const isAnswer = last === NAME.syscall && second === NAME.syscall
      if (isAnswer && third !== NAME.blockCreate) charges.seenSends++
      if (isAnswer || name === NAME.getRoot) mayHaveSent = false
    } else if (name === NAME.event || name === NAME.eventBeforeFvm4) {
      charges.events.push([charges.seenSends, mayHaveSent])
    } else if (name === NAME.environment) charges.readsEnvironment = true
    else if (name === NAME.transfer) charges.reachedCallee = true
    // The constructor of an account that a send creates is charged to that send.
    else if (name === NAME.createActor) createsCallee = true
    else if (name === NAME.invocation) charges.reachedCallee ||= !createsCallee
    third = second
    second = last
    last = name
  }

  return {
    skip(chunk, from) {
      const plain = readPlain(chunk, from, notice)
      gas += BigInt(plain.gas)
      return plain.end
    },
    add(items) {
      let [sum, magnitude] = [0, 0]
      for (const charge of JSON.parse(items) as Charge[]) {
        const [name, total] = [charge?.Name, charge?.tg as number]
        if (typeof name !== 'string' || !Number.isInteger(total)) throw new FormatError('malformed gas charge')
        sum += total
        magnitude += Math.abs(total)
        notice(name, total)
      }
      gas += Number.isSafeInteger(magnitude) ? BigInt(sum) : exactSum(items)
    },
    result: (): Charges => ({ ...charges, gas: String(gas) }),
  }
}
