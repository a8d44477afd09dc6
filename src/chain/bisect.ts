import type { Round } from '../codec/tipset.ts'
import { isFault } from '../filecoin/index.ts'
import type { View } from './view.ts'

const GROWTH = 8

/**
 * The first round at which a monotonic predicate holds, or undefined if it does not hold yet. An exponential search back
 * from the head makes a recent answer cheap. Pruned state is an error only if it is that of the round before the answer.
 */
export async function firstRoundWhere(
  view: View,
  holds: (round: Round) => Promise<boolean>,
): Promise<Round | undefined> {
  if (!(await holds(view.latest))) return undefined
  let first = view.latest
  /** The highest height at which it does not hold, or cannot be read. */
  let before: { height: number; error?: unknown } = { height: -1 }
  for (let step = 1; first.height - before.height > 1; step *= GROWTH) {
    const height = Math.max(first.height - step, Math.floor((before.height + first.height) / 2))
    try {
      const round = await view.at(height)
      if (await holds(round)) first = round
      else before = { height }
    } catch (error) {
      if (!isFault(error, 'missing')) throw error
      before = { height, error }
    }
  }
  if (before.error) throw before.error
  return first
}
