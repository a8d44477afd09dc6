import { WorkerEntrypoint } from 'cloudflare:workers'
import { ignore, sleep } from '../../support/index.ts'

const MESSAGES_PER_TURN = 50

/**
 * A timer outside the object. An object's timers fire in order, so one that is set under `blockConcurrencyWhile`
 * would wait for ever behind an earlier one that is blocked.
 */
export class Timer extends WorkerEntrypoint {
  nextTurn(): Promise<void> {
    return sleep(0)
  }
}

/**
 * workerd reads sockets for as long as they have messages, and meanwhile serves nobody else. Only blocking the whole
 * object stops it. This gives a function to call for each message: after too many in one turn, the object pauses.
 */
export function createBackPressure(state: DurableObjectState): () => void {
  // A module that wraps this Worker may leave it out, and an older compatibility date gives no exports.
  const { Timer: timer } = (state.exports ?? {}) as { Timer?: Service<Timer> }
  let messages = 0
  let timeout: ReturnType<typeof setTimeout> | undefined

  function endTurn() {
    clearTimeout(timeout)
    messages = 0
  }

  return () => {
    if (!messages++) timeout = setTimeout(endTurn)
    // A failure would reset the object, and close every socket.
    if (messages === MESSAGES_PER_TURN && timer)
      void state.blockConcurrencyWhile(() => timer.nextTurn().catch(ignore)).then(endTurn)
  }
}
