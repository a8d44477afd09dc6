import { FormatError } from '../../codec/error.ts'
import { type Charges, NO_CHARGES } from '../../codec/execution-trace.ts'
import type { ArrayReducer } from './json-stream.ts'

const encoder = new TextEncoder()
const [OPENING, TOTAL, COMPUTE, STORAGE, TIME, CLOSING] = [
  encoder.encode('{"Name":"'),
  encoder.encode('","tg":'),
  encoder.encode(',"cg":'),
  encoder.encode(',"sg":'),
  encoder.encode(',"tt":'),
  encoder.encode('},'),
]
const ZERO = 0x30
const NO_MATCH = -1
/** Fewer digits than this, and sums below half of what a double holds, stay exact. */
const MAX_DIGITS = 15
const MAX_SUM = 2 ** 52

const IN_NAME = Uint8Array.from({ length: 256 }, (_, byte) => Number(/\w/.test(String.fromCharCode(byte))))

// Each of these takes and gives a position, or NO_MATCH.

function pastText(bytes: Uint8Array, at: number, text: Uint8Array): number {
  if (at < 0 || at + text.length > bytes.length) return NO_MATCH
  for (let i = 0; i < text.length; i++) if (bytes[at + i] !== text[i]) return NO_MATCH
  return at + text.length
}

function pastName(bytes: Uint8Array, at: number): number {
  if (at < 0) return NO_MATCH
  while (at < bytes.length && IN_NAME[bytes[at] as number]) at++
  return at
}

function pastNumber(bytes: Uint8Array, start: number): number {
  if (start < 0) return NO_MATCH
  let at = start
  while (at < bytes.length && ((bytes[at] as number) - ZERO) >>> 0 < 10) at++
  const digits = at - start
  return digits === 1 || (digits > 1 && digits <= MAX_DIGITS && bytes[start] !== ZERO) ? at : NO_MATCH
}

function numberAt(bytes: Uint8Array, start: number, end: number): number {
  let value = 0
  for (let at = start; at < end; at++) value = value * 10 + (bytes[at] as number) - ZERO
  return value
}

/**
 * Reads gas charges straight from the bytes, for as long as they are spelled just as Lotus and Forest spell them and a
 * comma follows. `notice` gets each one's name if it is among `names`, and else `other`.
 */
function plainChargeReader(names: readonly string[], other: string) {
  const spellings = names.map((name) => ({ name, text: encoder.encode(name) }))

  function nameAt(bytes: Uint8Array, start: number, end: number): string {
    for (const { name, text } of spellings) {
      if (text.length === end - start && pastText(bytes, start, text) === end) return name
    }
    return other
  }

  return (bytes: Uint8Array, from: number, notice: (name: string) => void): { end: number; gas: number } => {
    let gas = 0
    while (gas < MAX_SUM) {
      const name = pastText(bytes, from, OPENING)
      const nameEnd = pastName(bytes, name)
      const total = pastText(bytes, nameEnd, TOTAL)
      const totalEnd = pastNumber(bytes, total)
      let at = pastNumber(bytes, pastText(bytes, totalEnd, COMPUTE))
      at = pastNumber(bytes, pastText(bytes, at, STORAGE))
      at = pastText(bytes, pastNumber(bytes, pastText(bytes, at, TIME)), CLOSING)
      if (at < 0) break
      gas += numberAt(bytes, total, totalEnd)
      notice(nameAt(bytes, name, nameEnd))
      from = at
    }
    return { end: from, gas }
  }
}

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
const WIDE_TOTAL = /"tg"\s*:\s*(-?\d{16,})(?![\d.eE])/g

type Charge = { Name?: unknown; tg?: unknown } | null

const readPlain = plainChargeReader(Object.values(NAME), OTHER)

/** A charge that could not be paid is listed in full, and can be beyond what a double holds. */
function exactSum(items: string): bigint {
  const charges: { tg: number | string }[] = JSON.parse(items.replace(WIDE_TOTAL, '"tg":"$1"'))
  return charges.reduce((sum, { tg }) => sum + BigInt(tg), 0n)
}

export function reduceCharges(): ArrayReducer {
  const charges: Charges = { ...NO_CHARGES, events: [] }
  let gas = 0n
  let [third, second, last] = [OTHER, OTHER, OTHER]
  let mayHaveSent = false
  let createsCallee = false

  /** A send has no charge of its own, so it shows as two system calls in a row. So does reading the gas left. */
  function notice(name: string) {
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
        notice(name)
      }
      gas += Number.isSafeInteger(magnitude) ? BigInt(sum) : exactSum(items)
    },
    result: (): Charges => ({ ...charges, gas: String(gas) }),
  }
}
