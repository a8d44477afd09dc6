import { WorkerEntrypoint } from 'cloudflare:workers'
import { type Deferred, defaultRuntime, deferred, ignore, type Runtime } from '../../support/index.ts'

const MESSAGES_PER_TURN = 50

/**
 * A timer outside the object. An object's timers fire in order, so one that is set under `blockConcurrencyWhile`
 * would wait for ever behind an earlier one that is blocked.
 */
export class Timer extends WorkerEntrypoint {
  nextTurn(): Promise<void> {
    return defaultRuntime.nextTurn()
  }
}

export interface BackPressure {
  /** Call for each message that arrives. */
  countMessage(): void
  /** The runtime's `nextTurn`. It also ends with a pause, since in a flood every timer queues behind the messages. */
  nextTurn: Runtime['nextTurn']
}

/**
 * workerd reads sockets for as long as they have messages, and meanwhile serves nobody else. Only blocking the whole
 * object stops it. So after too many messages in one turn of the event loop, the object pauses until the next.
 */
export function createBackPressure(state: DurableObjectState): BackPressure {
  // A module that wraps this Worker may leave it out, and an older compatibility date gives no exports.
  const { Timer: timer } = (state.exports ?? {}) as { Timer?: Service<Timer> }
  let turn: { end: Deferred<void>; timeout: ReturnType<typeof setTimeout>; messages: number } | undefined

  function currentTurn(ms = 0) {
    turn ??= { end: deferred(), timeout: setTimeout(endTurn, ms), messages: 0 }
    return turn
  }

  function endTurn() {
    clearTimeout(turn?.timeout)
    turn?.end.resolve()
    turn = undefined
  }

  return {
    countMessage() {
      if (++currentTurn().messages !== MESSAGES_PER_TURN || !timer) return
      // A failure would reset the object, and close every socket.
      void state.blockConcurrencyWhile(() => timer.nextTurn().catch(ignore)).then(endTurn)
    },
    nextTurn: (workedMs) => currentTurn(workedMs).end.promise,
  }
}
