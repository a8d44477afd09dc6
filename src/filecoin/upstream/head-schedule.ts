import type { Tipset } from '../../codec/tipset.ts'
import type { Quota } from './quota.ts'
import type { SourcedQuota } from './quota-estimate.ts'

/** When to read the head again, where each read counts against a quota. All are times. */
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

/** The time between polls that keeps them to their part of a quota. */
export function pollGapMs({ requests, calls, windowMs }: Quota): number {
  return windowMs / (POLL_SHARE * Math.min(requests ?? Number.POSITIVE_INFINITY, calls ?? Number.POSITIVE_INFINITY))
}

/** No head can come before its epoch begins. A head that is late, or a chain that ignores the clock, is polled for. */
export function scheduleHead({ head, readAt, epochMs, pollMs }: HeadRead, quota: SourcedQuota): HeadSchedule {
  const restMs = quota.source === 'assumed' ? 0 : Math.min(pollGapMs(quota), 2 * epochMs)
  const noticeAt = readAt + restMs
  const beganAt = 1000 * head.timestamp
  if (readAt < beganAt || readAt >= beganAt + epochMs) {
    const gapMs = Math.max(pollMs, restMs || epochMs / POLLS_PER_EPOCH)
    return { freshUntil: readAt + restMs / 4, noticeAt, pollAt: readAt + gapMs }
  }
  const freshUntil = beganAt + epochMs * (readAt < beganAt + SETTLED * epochMs ? SETTLED : 1)
  return { freshUntil, noticeAt, pollAt: freshUntil + pollMs }
}
