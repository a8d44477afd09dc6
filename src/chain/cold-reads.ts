import type { Round } from '../codec/tipset.ts'
import { createLimiter, type Requester, TIP } from '../limits/index.ts'
import type { ChainContext } from './context.ts'
import type { Head } from './head.ts'

/** So many of the newest epochs hold what wallets and subscribers are waiting for. */
const TIP_EPOCHS = 5

export type ColdReads = <T>(
  round: Round,
  requester: Requester,
  read: (requester: Requester) => Promise<T>,
) => Promise<T>

/** Bounds the tipsets that are being read from the node, each of which takes about a megabyte. The tip never queues. */
export function limitColdReads({ settings, runtime }: ChainContext, head: Head): ColdReads {
  const limiter = createLimiter(Math.max(32, Math.floor(settings.cacheMb / 4)), { spare: 4, runtime })
  return (round, requester, read) => {
    const isTip = round.height > (head.lastSeen()?.latest.height ?? round.height) - TIP_EPOCHS
    return isTip ? read(TIP) : limiter.run(() => read(requester), requester)
  }
}
