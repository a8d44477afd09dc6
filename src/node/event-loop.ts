import { setImmediate } from 'node:timers/promises'

const LONG_TURN_MS = 20
const BUSY_MS = 2000

let turn: { beganAt: number; ending: Promise<void> } | undefined
let busyUntil = 0

async function endTurn(beganAt: number) {
  await setImmediate()
  turn = undefined
  const now = performance.now()
  if (now - beganAt > LONG_TURN_MS) busyUntil = now + BUSY_MS
}

/** A turn counts from the first time that it is asked about. */
function turnAt(now: number) {
  turn ??= { beganAt: now, ending: endTurn(now) }
  return turn
}

export function turnMs(): number {
  const now = performance.now()
  return now - turnAt(now).beganAt
}

/**
 * A turn's requests start together, and so go through each step together, while the CPU has that step's code cached.
 * Their answers then wake a proxy once for all of them. While turns are long, it would only keep them waiting.
 */
export function endOfTurn(): Promise<void> | undefined {
  const now = performance.now()
  const { ending } = turnAt(now)
  return now < busyUntil ? undefined : ending
}
