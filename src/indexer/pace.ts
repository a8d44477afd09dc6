import type { FilecoinNode } from '../filecoin/index.ts'
import { BACKGROUND_SHARES, type Quota } from '../filecoin/index.ts'
import type { Settings } from '../settings/index.ts'

export const EPOCHS_PER_STEP = 20
/** About what mainnet's epochs cost to index. */
const CALLS_PER_EPOCH = 9
const REQUESTS_PER_STEP = 3
/** A step is not broken off for a client, so it takes no more than this part of a quota. */
const STEP_SHARE = 0.1
/** The pace is measured over this long. */
const MEASURE_MS = 180_000

function epochsPerStep({ indexRate }: Settings, quota: Quota | undefined) {
  const affordable = Math.floor((STEP_SHARE * (quota?.calls ?? Number.POSITIVE_INFINITY)) / CALLS_PER_EPOCH)
  return Math.max(1, Math.min(EPOCHS_PER_STEP, indexRate, affordable))
}

/** About how long so many epochs take under a quota, while no client asks for anything. */
export function secondsToIndex(epochs: number, settings: Settings, quota: Quota): number {
  const { requests = Number.POSITIVE_INFINITY, calls = Number.POSITIVE_INFINITY, windowMs } = quota
  const steps = epochs / epochsPerStep(settings, quota)
  const windows = Math.max((steps * REQUESTS_PER_STEP) / requests, (epochs * CALLS_PER_EPOCH) / calls)
  return Math.max(epochs / settings.indexRate, (windows * windowMs) / 1000 / BACKGROUND_SHARES.bulk.share)
}

export type Pace = ReturnType<typeof createPace>

/** Keeps the reading of history within `indexRate` and the upstream's budget, whoever asks for it. */
export function createPace(settings: Settings, node: FilecoinNode) {
  let steps: { at: number; epochs: number }[] = []
  let nextAt = 0

  return {
    /** How long until the next step may begin. */
    waitMs: (): number => Math.max(nextAt - Date.now(), node.backgroundWaitMs('bulk')),
    /** Begins a step, and says how many epochs it may read. */
    take(): number {
      const [at, epochs] = [Date.now(), epochsPerStep(settings, node.quota())]
      steps = [...steps.filter((step) => at - step.at < MEASURE_MS), { at, epochs }]
      nextAt = at + (1000 * epochs) / settings.indexRate
      return epochs
    },
    /** How long so many more epochs will take. Undefined unless a quota sets the pace. */
    secondsLeft(epochs: number): number | undefined {
      const quota = node.quota()
      if (!quota || !node.hasQuota()) return undefined
      const elapsedMs = Date.now() - (steps[0]?.at ?? Date.now())
      const read = steps.reduce((sum, step) => sum + step.epochs, 0)
      return elapsedMs < MEASURE_MS / 3 ? secondsToIndex(epochs, settings, quota) : (epochs * elapsedMs) / 1000 / read
    },
  }
}
