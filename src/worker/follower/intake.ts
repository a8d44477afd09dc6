import { createFairQueue } from '../../limits/fair-queue.ts'
import { createFairBudget } from '../../limits/index.ts'
import { SMALL_BYTES } from '../../limits/memory.ts'
import type { Settings } from '../../settings/index.ts'
import { CLOSE, defaultRuntime } from '../../support/index.ts'
import type { BackPressure } from './back-pressure.ts'

/** In the scheduler's units. */
const WORK_PER_EVENT = 2000
/** A client that is alone may have half of these in flight, which is more than one socket's calls. */
const MESSAGES_PER_SOCKET_CALL = 3
/** A socket with no more in flight is not closed for the messages of others. */
const FEW_MESSAGES = 8

/**
 * The platform cannot be told to stop reading one client's sockets. So a message waits here, where it costs little,
 * for its client's turn. A client with too many loses the sockets that send more.
 */
export function createIntake(
  state: DurableObjectState,
  settings: Settings,
  backPressure: BackPressure,
  clientOf: (socket: WebSocket) => string,
) {
  const pace = createFairQueue({
    ...defaultRuntime,
    nextTurn: backPressure.nextTurn,
    keepAlive: (work) => state.waitUntil(work),
  })
  const messages = createFairBudget(MESSAGES_PER_SOCKET_CALL * settings.maxSocketCalls)
  const inFlight = new WeakMap<WebSocket, number>()

  function count(socket: WebSocket, client: string, change: number) {
    messages.add(client, change)
    inFlight.set(socket, (inFlight.get(socket) ?? 0) + change)
  }

  return {
    async message(socket: WebSocket, bytes: number, handle: () => Promise<void>): Promise<void> {
      backPressure.countMessage()
      // All that was sent before a socket was closed still arrives.
      if (socket.readyState !== WebSocket.OPEN) return
      const client = clientOf(socket)
      if ((inFlight.get(socket) ?? 0) > FEW_MESSAGES && !messages.hasRoom(client, 1))
        return socket.close(CLOSE.tryLater, 'too many messages are waiting for their answers (max-socket-calls)')
      count(socket, client, 1)
      // A large one must be charged to the memory budget at once.
      if (bytes <= SMALL_BYTES / 8) await pace(client, WORK_PER_EVENT)
      await handle().finally(() => count(socket, client, -1))
    },
    /** It comes after the socket's messages. */
    async close(socket: WebSocket, handle: () => Promise<void>): Promise<void> {
      await pace(clientOf(socket), WORK_PER_EVENT)
      await handle()
    },
  }
}
