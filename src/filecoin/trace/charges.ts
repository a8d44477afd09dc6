import { FormatError } from '../../codec/error.ts'
import { type Charges, NO_CHARGES } from '../../codec/execution-trace.ts'
import { CAUSE_OF_CHARGE, causeOf, GAS_CAUSES, noGas } from '../../codec/gas.ts'
import { type ArrayReducer, IS_WORD } from './json-stream.ts'

/** A charge's name, and the position of its cause in GAS_CAUSES. */
interface ChargeKind {
  name: string
  cause: number
}

const KINDS = new Map<string, ChargeKind>()
const KINDS_BY_LENGTH: ChargeKind[][] = []

function declare(name: string): ChargeKind {
  const known = KINDS.get(name)
  if (known) return known
  const kind = { name, cause: GAS_CAUSES.indexOf(causeOf(name)) }
  KINDS.set(name, kind)
  KINDS_BY_LENGTH[name.length] = [...(KINDS_BY_LENGTH[name.length] ?? []), kind]
  return kind
}

const KIND = {
  invocation: declare('OnMethodInvocation'),
  transfer: declare('OnValueTransfer'),
  createActor: declare('OnCreateActor'),
  wasm: declare('wasm_exec'),
  syscall: declare('OnSyscall'),
  blockCreate: declare('OnBlockCreate'),
  blockRead: declare('OnBlockRead'),
  getRoot: declare('OnActorGetRoot'),
  selfBalance: declare('OnSelfBalance'),
  environment: declare('OnNetworkContext'),
  event: declare('OnActorEvent'),
  eventBeforeFvm4: declare('OnActorEventAccept'),
  memoryGrowth: declare('wasm_memory_grow'),
}
const OTHER = declare('')
for (const name of CAUSE_OF_CHARGE.keys()) declare(name)

const viewOf = (bytes: Uint8Array) => new DataView(bytes.buffer, bytes.byteOffset, bytes.length)
/** Four characters as one number. Comparing these is several times quicker than comparing bytes. */
const word = (text: string) => viewOf(new TextEncoder().encode(text)).getInt32(0, true)

// {"Name":"wasm_exec","tg":1,"cg":1,"sg":0,"tt":0},
const [NAME_1, NAME_2] = [word('{"Na'), word('me":')]
const [WASM_1, WASM_2, WASM_3] = [word('"was'), word('m_ex'), word('xec"')]
const [SYSCALL_1, SYSCALL_2, SYSCALL_3] = [word('"OnS'), word('ysca'), word('all"')]
const [TOTAL, COMPUTE, STORAGE, TIME] = [word(',"tg'), word(',"cg'), word(',"sg'), word(',"tt')]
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

function kindAt(view: DataView, start: number, end: number): ChargeKind {
  const kinds = KINDS_BY_LENGTH[end - start]
  if (kinds) for (const kind of kinds) if (hasText(view, start, kind.name)) return kind
  return OTHER
}

type OnCharge = (kind: ChargeKind, gas: number) => void

/**
 * Reads gas charges straight from the bytes, for as long as they are spelled just as Lotus and Forest spell them and a
 * comma follows. `notice` gets each one's kind and its gas. This is the hot loop.
 */
function readPlain(bytes: Uint8Array, from: number, notice: OnCharge): { end: number; gas: number } {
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
    let kind = OTHER
    if (first === WASM_1 && second === WASM_2 && third === WASM_3) kind = KIND.wasm
    else if (first === SYSCALL_1 && second === SYSCALL_2 && third === SYSCALL_3) kind = KIND.syscall
    if (view.getUint8(at++) !== QUOTE) break
    const nameStart = at
    at += kind.name.length
    while (IS_WORD[view.getUint8(at)]) at++
    if (kind === OTHER) kind = kindAt(view, nameStart, at)
    if (view.getUint8(at++) !== QUOTE) break
    const totalEnd = pastField(view, at, TOTAL)
    const end = pastField(view, pastField(view, pastField(view, totalEnd, COMPUTE), STORAGE), TIME)
    if (end < 0 || view.getUint16(end) !== CLOSING) break
    const total = numberAt(view, at + KEY_BYTES, totalEnd)
    gas += total
    notice(kind, total)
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
  const charges: Charges = { ...NO_CHARGES, events: [] }
  const sums = GAS_CAUSES.map(() => 0)
  let lastCause = OTHER.cause
  let gas = 0n
  let [third, second, last] = [OTHER, OTHER, OTHER]
  let mayHaveSent = false
  let createsCallee = false

  /** A send has no charge of its own, so it shows as two system calls in a row. So does reading the gas left. */
  function notice(kind: ChargeKind, total: number) {
    lastCause = kind.cause
    sums[lastCause] = (sums[lastCause] as number) + total
    if (kind === KIND.wasm || kind === KIND.memoryGrowth) return
    if (kind === KIND.syscall && last === KIND.syscall) {
      mayHaveSent = second !== KIND.blockCreate
      if (!mayHaveSent) charges.seenSends++
      charges.sweeps = second === KIND.selfBalance
    } else if (kind === KIND.getRoot || kind === KIND.blockRead) {
      const isAnswer = last === KIND.syscall && second === KIND.syscall
      if (isAnswer && third !== KIND.blockCreate) charges.seenSends++
      if (isAnswer || kind === KIND.getRoot) mayHaveSent = false
    } else if (kind === KIND.event || kind === KIND.eventBeforeFvm4) {
      charges.events.push([charges.seenSends, mayHaveSent])
    } else if (kind === KIND.environment) charges.readsEnvironment = true
    else if (kind === KIND.transfer) charges.reachedCallee = true
    // The constructor of an account that a send creates is charged to that send.
    else if (kind === KIND.createActor) createsCallee = true
    else if (kind === KIND.invocation) charges.reachedCallee ||= !createsCallee
    third = second
    second = last
    last = kind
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
        notice(KINDS.get(name) ?? OTHER, total)
      }
      gas += Number.isSafeInteger(magnitude) ? BigInt(sum) : exactSum(items)
    },
    result(): Charges {
      const byCause = noGas()
      for (const [at, cause] of GAS_CAUSES.entries()) byCause[cause] = sums[at] as number
      return { ...charges, gas: String(gas), byCause, lastCause: GAS_CAUSES[lastCause] ?? 'computation' }
    },
  }
}
