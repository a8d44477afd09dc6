import { createSingleFlight } from '../../limits/index.ts'
import { type Runtime, within } from '../../support/index.ts'
import { NodeError } from '../errors.ts'
import { TransportError } from './transport-error.ts'

/** A node walks back this many epochs within a second or so. */
export const SHORT_WALK = 3000
const NOTICE_MS = 5000
/** A client is told what is going on before the proxies on its way give up. */
const WAIT_MS = 25_000
const WALKING = 'Lotus walks back through the chain at the first lookup of an old height, which can take many minutes'

const stillWalking = (height: number) =>
  new TransportError('slow', `it has not found epoch ${height} yet. ${WALKING}; ask again later`)

/**
 * Lotus finds a height by walking back from the head, and remembers the way. So a lookup far below any that it has
 * answered goes alone, as a heavy call, and others that are as deep wait for it.
 */
export interface HeightLookups {
  lookUp<T>(height: number, call: (weight: 'quick' | 'heavy') => Promise<T>): Promise<T>
  /** A node that has failed may have been restarted, and then no longer knows the way. */
  forget(): void
}

export function createHeightLookups(name: string, headHeight: () => number, runtime: Runtime): HeightLookups {
  const singleFlight = createSingleFlight<true>(runtime)
  let reached = Infinity

  const isLongWalk = (height: number) => height < Math.min(reached, headHeight()) - SHORT_WALK

  async function walk<T>(height: number, call: () => Promise<T>) {
    const notice = setTimeout(() => runtime.log.warn({ upstream: name, height }, WALKING), NOTICE_MS)
    try {
      return await call()
    } catch (error) {
      throw error instanceof TransportError && error.kind === 'timeout' ? stillWalking(height) : error
    } finally {
      clearTimeout(notice)
    }
  }

  async function lookUp<T>(height: number, call: (weight: 'quick' | 'heavy') => Promise<T>): Promise<T> {
    const deadline = Date.now() + WAIT_MS
    while (isLongWalk(height)) {
      let own: Promise<T> | undefined
      const walking = singleFlight('', async () => {
        own = walk(height, () => call('heavy'))
        // A node that refuses a height has answered too.
        await own.catch((error) => {
          if (!(error instanceof NodeError)) throw error
        })
        reached = Math.min(reached, height)
        return true
      })
      if (!(await within(deadline - Date.now(), walking))) throw stillWalking(height)
      if (own) return own
    }
    const tipset = await call('quick')
    reached = Math.min(reached, height)
    return tipset
  }

  return {
    lookUp,
    forget() {
      reached = Infinity
    },
  }
}
