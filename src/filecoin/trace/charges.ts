import { FormatError } from '../../codec/error.ts'
import { plainChargeReader } from '../../codec/trace/plain-charges.ts'
import type { ArrayReducer } from './json-stream.ts'

/**
 * What a frame's gas charges say. The FVM lists charges and subcalls apart, but each system call leaves a charge, and
 * those around a send give it away: one that follows the making of its parameters, or that is followed by the reading
 * of its result or the reloading of the contract's state, is a *seen* send.
 */
export interface Charges {
  /** Their sum, in decimal. That of subcalls is not in it. */
  gas: string
  readsEnvironment: boolean
  seenSends: number
  /** For each event, the seen sends before it, and whether an unseen one can have come between them and it. */
  events: [seenSends: number, mayFollowUnseen: boolean][]
  /** Its last send came straight after reading its own balance, as that of SELFDESTRUCT does. */
  sweeps: boolean
}

export const NO_CHARGES: Charges = { gas: '0', readsEnvironment: false, seenSends: 0, events: [], sweeps: false }

const NAME = {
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
