import type { Tipset } from '../../codec/tipset.ts'
import { ONE_CALL, partOf, type Quota } from './quota.ts'

/** When to read the head again, where each read is costly. All are times. */
export interface HeadSchedule {
  /** Until then, even a client who needs the newest head is given this one. */
  freshUntil: number
  /** The earliest read after a notice that the head has moved. */
  noticeAt: number
  pollAt: number
}

/** The part of a quota that polling takes while a head is overdue. */
const POLL_SHARE = 0.15
const POLLS_PER_EPOCH = 15
/** An epoch's blocks have all arrived after this part of it. */
const SETTLED = 1 / 3

interface HeadRead {
  head: Tipset
  readAt: number
  epochMs: number
  pollMs: number
}

/** While the node asks for a longer pause than this, the last head is served, up to that age. */
export const PAUSE = { longMs: 1000, maxAgeMs: 120_000 }

/** No head can come before its epoch begins. A head that is late, or a chain that ignores the clock, is polled for. */
export function scheduleHead({ head, readAt, epochMs, pollMs }: HeadRead, quota: Quota | undefined): HeadSchedule {
  const pollPart = quota ? partOf(quota, ONE_CALL) : 0
  const restMs = Math.min((pollPart / POLL_SHARE) * (quota?.windowMs ?? 0), 2 * epochMs)
  const noticeAt = readAt + restMs
  const beganAt = 1000 * head.timestamp
  if (readAt < beganAt || readAt >= beganAt + epochMs) {
    const gapMs = Math.max(pollMs, restMs || epochMs / POLLS_PER_EPOCH)
    return { freshUntil: readAt + restMs / 4, noticeAt, pollAt: readAt + gapMs }
  }
  const freshUntil = beganAt + epochMs * (readAt < beganAt + SETTLED * epochMs ? SETTLED : 1)
  return { freshUntil, noticeAt, pollAt: freshUntil + pollMs }
}
