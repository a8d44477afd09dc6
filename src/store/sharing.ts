import { messageOf } from '../support/errors.ts'
import type { Runtime } from '../support/runtime.ts'
import { sleep } from '../support/time.ts'
import type { Format } from './format.ts'
import type { SharedTier } from './index.ts'

export interface Sharing<T> {
  format: Format<T>
  /** Worth waiting for while another replica makes it. */
  costly?: boolean
}

const TTL_MS = 7 * 24 * 3600 * 1000
const CLAIM = Uint8Array.of(1)
const CLAIM_MS = 2000
const CLAIM_POLL_MS = 20

/** One namespace's view of the shared tier. A tier that fails, or holds rubbish, counts as empty. */
export function shareThrough<T>(tier: SharedTier, name: string, { format, costly }: Sharing<T>, runtime: Runtime) {
  const keyOf = (id: string) => `${name}:${id}`
  const claimOf = (id: string) => `claim:${name}:${id}`

  function report(error: unknown): undefined {
    runtime.log.debug({ namespace: name, error: messageOf(error) }, 'the shared cache was passed over')
  }

  async function read(id: string): Promise<T | undefined> {
    try {
      const bytes = await tier.get(keyOf(id))
      return bytes && format.decode(bytes)
    } catch (error) {
      return report(error)
    }
  }

  async function release(id: string) {
    if (costly) await tier.swap?.(claimOf(id), CLAIM, undefined, CLAIM_MS).catch(report)
  }

  return {
    read,
    release,
    /** The value, waiting briefly for a replica that is making it. Undefined means that this one should. */
    async readOrClaim(id: string): Promise<T | undefined> {
      for (const deadline = Date.now() + CLAIM_MS; ; ) {
        const value = await read(id)
        if (value !== undefined || !costly || Date.now() >= deadline) return value
        const isOurs = await tier.swap?.(claimOf(id), undefined, CLAIM, CLAIM_MS).catch(report)
        // The last holder may have written it and let go since we looked.
        if (isOurs !== false) return isOurs && read(id)
        await sleep(CLAIM_POLL_MS)
      }
    },
    write(id: string, value: T): void {
      const writing = tier.set(keyOf(id), format.encode(value), TTL_MS).catch(report)
      runtime.keepAlive(writing.then(() => release(id)))
    },
  }
}
