import type { FilecoinNode } from '../filecoin/index.ts'
import type { Requester } from '../limits/index.ts'
import type { Settings } from '../settings/index.ts'

export const EPOCHS_PER_STEP = 20

/** Keeps the reading of epochs within `indexRate` and the upstream's quota. */
export interface Pace {
  /** How long until `indexRate` allows the next step. */
  waitMs(): number
  /** Waits for the quota, and says how many of the wanted epochs a step may read. None, if the signal has aborted. */
  admit(requester: Requester, wanted: number): Promise<number>
}

export function createPace({ indexRate }: Settings, node: FilecoinNode): Pace {
  let nextAt = 0

  return {
    waitMs: () => Math.max(0, nextAt - Date.now()),
    async admit(requester, wanted) {
      const epochs = Math.min(wanted, EPOCHS_PER_STEP, indexRate, node.affordableTipsets(requester))
      await node.admit(requester, epochs)
      if (requester.signal?.aborted) return 0
      nextAt = Date.now() + (1000 * epochs) / indexRate
      return epochs
    },
  }
}
