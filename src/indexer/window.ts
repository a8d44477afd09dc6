import { FINALITY, type View } from '../chain/view.ts'
import type { Hex } from '../codec/bytes.ts'
import { blockHash } from '../codec/dialect.ts'
import type { Round } from '../codec/tipset.ts'
import { isFault } from '../filecoin/index.ts'
import { span } from '../support/index.ts'
import { EPOCHS_PER_STEP } from './pace.ts'
import type { HeightRange } from './ranges.ts'

/** How long a node's refusal of older history is believed. */
const HORIZON_MS = 60_000
const ANCHOR_DEPTHS = [0, 1, 4, 16, 128, FINALITY]

/** A block of the window. If it is canonical, so are all those below it. */
export type Anchor = readonly [height: number, hash: Hex]

export interface Coverage {
  /** The epochs indexed without a gap, counted back from the newest. */
  indexed: number
  /** The window, or as much of it as the chain and the node have. */
  wanted: number
  /** How long the rest will take, where a quota sets the pace. */
  secondsLeft?: number
}

/**
 * Keeps track of the unbroken run of canonical epochs that has been indexed, as their block hashes in `covered`.
 * Its steps must not overlap.
 */
export function createWindow(
  size: number,
  covered: Map<number, Hex>,
  index: (round: Round, view: View) => Promise<void>,
) {
  let newest = [...covered.keys()].reduce((a, b) => Math.max(a, b), -1)
  let oldest = newest + 1 - covered.size
  let horizon = { height: 0, foundAt: 0 }

  const floorOf = ({ latest }: View) => Math.max(0, latest.height - size + 1)
  const goalOf = (view: View) => Math.max(floorOf(view), horizon.height)
  const isAtTip = ({ latest }: View) => newest === latest.height && covered.get(newest) === latest.tipset.hash

  async function read(view: View, height: number) {
    const round = await view.at(height)
    await index(round, view)
    return round
  }

  /** Drops what a re-org has replaced. If too little is left to build on, starts again from the tip. */
  async function dropReplaced(view: View) {
    const isCanonical = (height: number) => view.canonical(height, covered.get(height) ?? '0x')
    while (newest >= Math.max(oldest, floorOf(view)) && !(await isCanonical(newest))) covered.delete(newest--)
    if (newest < Math.max(oldest, floorOf(view))) {
      covered.clear()
      newest = view.latest.height
      oldest = newest + 1
    }
    while (oldest < floorOf(view)) covered.delete(oldest++)
  }

  async function stepForward(view: View, epochs: number) {
    const heights = span(newest + 1, Math.min(view.latest.height, newest + epochs))
    for (const round of await Promise.all(heights.map((height) => read(view, height))))
      covered.set(++newest, blockHash(round))
  }

  async function stepBack(view: View, epochs: number) {
    const heights = span(Math.max(floorOf(view), oldest - epochs), oldest - 1).reverse()
    for (const outcome of await Promise.allSettled(heights.map((height) => read(view, height)))) {
      if (outcome.status === 'rejected') {
        // A node must have its own latest tipset, so failing at that one says nothing of its history.
        if (!isFault(outcome.reason, 'missing') || !covered.size) throw outcome.reason
        horizon = { height: oldest, foundAt: Date.now() }
        return
      }
      covered.set(--oldest, blockHash(outcome.value))
      horizon.height = Math.min(horizon.height, oldest)
    }
  }

  const isComplete = (view: View) => size === 0 || (isAtTip(view) && oldest <= goalOf(view))

  return {
    isComplete,
    /** Also true when it is time to see whether the node has gained older history. */
    hasWork: (view: View): boolean =>
      !isComplete(view) || (size > 0 && oldest > floorOf(view) && Date.now() - horizon.foundAt > HORIZON_MS),
    /** Whether it lacks the newest epochs, and no more than a step's worth of those. */
    isJustBehind: (view: View): boolean =>
      !isAtTip(view) && (!covered.size || view.latest.height - newest <= EPOCHS_PER_STEP),
    range: (): HeightRange => [oldest, newest],
    /** Some blocks, newest first, by which a view on another branch can tell how much of the window it shares. */
    anchors: (): Anchor[] =>
      ANCHOR_DEPTHS.flatMap((depth) => {
        const height = newest - depth
        const hash = covered.get(height)
        return hash ? [[height, hash] as const] : []
      }),
    holds: (height: number): boolean => height >= oldest - EPOCHS_PER_STEP,
    async step(view: View, epochs: number): Promise<void> {
      await dropReplaced(view)
      await (newest < view.latest.height ? stepForward(view, epochs) : stepBack(view, epochs))
    },
    coverage(view: View): Coverage {
      const wanted = Math.max(0, view.latest.height - goalOf(view) + 1)
      return { indexed: Math.min(covered.size, wanted), wanted }
    },
  }
}
