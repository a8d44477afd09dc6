import { FormatError } from '../error.ts'
import type { Fold } from './folding.ts'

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

const SYSCALL = 'OnSyscall'
const TOTAL_GAS = /"tg"\s*:\s*(-?\d+)/g

type Charge = { Name?: unknown; tg?: unknown } | null

/** A charge that could not be paid is listed in full, and can be beyond what a double holds. */
const exactSum = (items: string) =>
  [...items.matchAll(TOTAL_GAS)].reduce((sum, [, digits = 0]) => sum + BigInt(digits), 0n)

export function foldCharges(): Fold {
  const charges: Charges = { ...NO_CHARGES, events: [] }
  let gas = 0n
  let [third, second, last] = ['', '', '']
  let mayHaveSent = false

  /** A send has no charge of its own, so it shows as two system calls in a row. So does reading the gas left. */
  function notice(name: string) {
    const isReload = name === 'OnActorGetRoot'
    if (name === SYSCALL && last === SYSCALL) {
      mayHaveSent = second !== 'OnBlockCreate'
      if (!mayHaveSent) charges.seenSends++
      charges.sweeps = second === 'OnSelfBalance'
    } else if (isReload || name === 'OnBlockRead') {
      const isAnswer = last === SYSCALL && second === SYSCALL
      if (isAnswer && third !== 'OnBlockCreate') charges.seenSends++
      if (isAnswer || isReload) mayHaveSent = false
    } else if (name === 'OnActorEvent' || name === 'OnActorEventAccept') {
      charges.events.push([charges.seenSends, mayHaveSent])
    } else if (name === 'OnNetworkContext') charges.readsEnvironment = true
    third = second
    second = last
    last = name
  }

  return {
    add(items) {
      let sum = 0
      for (const charge of JSON.parse(items) as Charge[]) {
        const [name, total] = [charge?.Name, charge?.tg]
        if (typeof name !== 'string' || !Number.isInteger(total)) throw new FormatError('malformed gas charge')
        sum += total as number
        if (name.startsWith('On')) notice(name)
      }
      gas += Number.isSafeInteger(sum) ? BigInt(sum) : exactSum(items)
    },
    result: (): Charges => ({ ...charges, gas: String(gas) }),
  }
}
