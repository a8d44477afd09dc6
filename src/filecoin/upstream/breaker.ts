import type { TransportError } from './transport-error.ts'

const FAILURES_TO_OPEN = 3
/** A health check that fails this long after the last one passed opens the breaker by itself. */
const SILENCE_MS = 5000
/** Calls go on retrying for this long after the breaker has opened, and fail quickly from then on. */
const RETRY_WINDOW_MS = 3000

/** A circuit breaker. While it is open no calls are sent, and only a health check that passes closes it. */
export interface Breaker {
  isOpen(): boolean
  open(failure: TransportError): void
  lastFailure(): TransportError | undefined
  /** How long it has gone without a failure. */
  steadyMs(): number
  mayRecoverSoon(): boolean
  succeed(): void
  fail(failure: TransportError): void
  passCheck(): void
  failCheck(failure: TransportError): void
}

export function createBreaker(): Breaker {
  const failures = { calls: 0, checks: 0 }
  let last: TransportError | undefined
  let passedAt = Date.now()
  let troubledAt = Date.now()
  let openedAt: number | undefined

  const isOpen = () => openedAt !== undefined

  function open(failure: TransportError) {
    last = failure
    openedAt ??= Date.now()
  }

  /** The calls of a batch share one failure, which counts once. */
  function count(failure: TransportError, kind: keyof typeof failures) {
    if (failure === last) return
    last = failure
    troubledAt = Date.now()
    if (++failures[kind] >= FAILURES_TO_OPEN) open(failure)
  }

  return {
    isOpen,
    open,
    lastFailure: () => last,
    steadyMs: () => (isOpen() ? 0 : Date.now() - troubledAt),
    mayRecoverSoon: () => Date.now() - (openedAt ?? Date.now()) <= RETRY_WINDOW_MS,
    succeed() {
      failures.calls = 0
    },
    fail: (failure) => count(failure, 'calls'),
    failCheck(failure) {
      count(failure, 'checks')
      if (Date.now() - passedAt > SILENCE_MS) open(failure)
    },
    passCheck() {
      if (isOpen()) {
        failures.calls = 0
        troubledAt = Date.now()
      }
      failures.checks = 0
      passedAt = Date.now()
      openedAt = undefined
    },
  }
}
