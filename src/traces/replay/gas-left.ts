// The FEVM asks the FVM for the gas left at each GAS, and before each call that it gives a limit. Those questions, and
// the sends themselves, are the only system calls without a charge of their own, so counting finds each in the trace.

import type { ExecutionTrace } from '../../codec/execution-trace.ts'
import { FallbackToNode } from '../../evm/fallback.ts'

export interface Send {
  /** All that it used. */
  gas: number
  isCodeQuery: boolean
}

/** The trace rounds each charge up, so the gas that was left lies in a range. */
export interface GasReadings {
  end: 'least' | 'most'
  /** Set once a contract has been given one. */
  isUsed: boolean
}

/** A system call costs 14,000 gas and comes with at most five charges, so rounding adds less than this share. */
const ROUNDING = 1 / 2500

const unknown = () => new FallbackToNode("reads the gas that is left, where the node's trace does not show it")

/** Goes through one frame's system calls as the frame runs again. */
export function createGasReader(
  { gasLimit, charges, sends }: ExecutionTrace & { sends: Send[] },
  readings: GasReadings,
) {
  const { gasAtBareCalls } = charges
  let [sent, asked, gasOfSends] = [0, 0, 0]
  let hasRead = false

  function passSend() {
    gasOfSends += sends[sent++]?.gas ?? 0
  }

  return {
    passGas() {
      asked++
    },
    passCodeQuery() {
      if (sends[sent]?.isCodeQuery) passSend()
    },
    passCall(hasGasLimit: boolean) {
      while (sends[sent]?.isCodeQuery) passSend()
      if (hasGasLimit) asked++
      passSend()
    },
    read(): bigint {
      const own = gasAtBareCalls[sent + asked++]
      if (own === undefined || !gasLimit) throw unknown()
      hasRead = readings.isUsed = true
      const used = own + gasOfSends
      // The limit is rounded up too.
      const left = Number(gasLimit) - (readings.end === 'least' ? used + 1 : Math.floor(used * (1 - ROUNDING)))
      return BigInt(Math.max(0, left))
    },
    /** At the frame's end. Any other count means that a reading may have been taken from the wrong place. */
    checkCount() {
      if (hasRead && gasAtBareCalls.length !== sends.length + asked) throw unknown()
    },
  }
}
