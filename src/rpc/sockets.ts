import type { Subscription } from '../follow/subscriptions/notices.ts'
import { type RequestTask, SMALL_BYTES, WORK } from '../limits/index.ts'
import type { Caller, Services } from '../methods/method.ts'
import { CLOSE, CODE, DerivedSignal, RpcError, type Socket, Tally } from '../support/index.ts'
import { type Auth, bodyTooLarge, HttpError } from './auth.ts'
import type { Dispatcher } from './index.ts'
import { createOutbox, type Outbox } from './outbox.ts'

/** JSON-RPC on one WebSocket, whatever the runtime. */
export interface SocketSession {
  /** Call before reading `bytes` from the socket. If it returns a promise, await that first. */
  beforeRead(bytes: number): Promise<void> | undefined
  /** Answers a message on the socket. It never rejects. */
  receive(data: string | Uint8Array): Promise<void>
  subscriptions(): Subscription[]
  /** Takes no more calls, and closes the socket once those in flight are answered. */
  drain(): void
  /** For when the socket has closed. */
  end(): void
}

/** A large message that is coming in. */
interface Upload {
  task: RequestTask
  timer: ReturnType<typeof setTimeout>
}

/** As long as a request over HTTP may take. */
const UPLOAD_TIMEOUT_MS = 60_000

/** Bytes that come together may be thousands of calls. So no more are read at a time, and each read takes its turn. */
export const READ_BYTES = 8192
/** In the scheduler's units, of bytes that may all be small calls. */
const WORK_PER_BYTE = 10

const SHUTTING_DOWN = 'the gateway is shutting down'

/** The sockets of one process or Durable Object. */
export interface Sockets {
  /** Throws if the client may not open another socket. */
  checkRoom(caller: Caller): void
  /** `saved` are the subscriptions that the socket had before its runtime went to sleep. */
  open(caller: Caller, socket: Socket, saved?: readonly Subscription[]): SocketSession
  /** For when the keys have changed. */
  closeUnauthorized(): void
  count(): number
}

export function createSockets({ chain, follow }: Services, auth: Auth, rpc: Dispatcher): Sockets {
  const { settings, memory } = chain
  const { maxSocketsPerClient, maxSocketCalls, maxBodyBytes } = settings
  const { hub } = follow
  const perClient = new Tally<string>()
  const outboxes = new Map<Outbox, Caller>()

  function closeUnauthorized() {
    for (const [outbox, caller] of outboxes) {
      try {
        auth.grantTo(caller)
      } catch (error) {
        if (!(error instanceof HttpError)) throw error
        outbox.close(CLOSE.policy, 'the API key no longer allows this socket')
      }
    }
  }

  function checkRoom({ client }: Caller): void {
    if (perClient.of(client) < maxSocketsPerClient) return
    const limit = `${maxSocketsPerClient} for each client (max-sockets-per-client)`
    throw new RpcError(CODE.limitExceeded, `too many sockets: the limit is ${limit}`)
  }

  function open(caller: Caller, socket: Socket, saved: readonly Subscription[] = []): SocketSession {
    const own = rpc.open(caller)
    const unsubscribeAll = (): void => hub.unsubscribeAll(outbox)
    const outbox = createOutbox(socket, own, chain, unsubscribeAll)
    const signal = new DerivedSignal(() => !outbox.isOpen())
    const subscriptions = () => hub.subscriptionsOf(outbox)
    let inFlight = 0
    let isDraining = false
    let arrived = 0
    let upload: Upload | undefined

    function closeIfDrained() {
      if (isDraining && !inFlight) outbox.close(CLOSE.goingAway, SHUTTING_DOWN)
    }

    function refusalOf(calls: number): RpcError | undefined {
      if (isDraining) return new RpcError(CODE.unavailable, SHUTTING_DOWN)
      if (inFlight + calls <= maxSocketCalls) return undefined
      const limit = `${maxSocketCalls} on one socket (max-socket-calls)`
      return new RpcError(CODE.limitExceeded, `too many calls in flight: the limit is ${limit}`)
    }

    function beginUpload(): Upload {
      const tooSlow = () => outbox.close(CLOSE.policy, `a message took over ${UPLOAD_TIMEOUT_MS} ms to arrive`)
      return { task: rpc.open(caller, signal), timer: setTimeout(tooSlow, UPLOAD_TIMEOUT_MS) }
    }

    function endUpload(): RequestTask | undefined {
      const ended = upload
      if (ended) clearTimeout(ended.timer)
      upload = undefined
      arrived = 0
      return ended?.task
    }

    function beforeRead(bytes: number) {
      arrived = Math.max(0, arrived + bytes)
      if (bytes < 0 || signal.aborted) return undefined
      if (arrived <= SMALL_BYTES) return rpc.paceIntake(caller.client, bytes * WORK_PER_BYTE)
      upload ??= beginUpload()
      const room = upload.task.reserve(arrived)
      return (
        room?.catch(({ message }: RpcError) => outbox.close(CLOSE.tryLater, message)) ??
        own.pace(bytes * WORK.movedByte)
      )
    }

    async function receive(data: string | Uint8Array) {
      if (data.length > maxBodyBytes) outbox.close(CLOSE.tooLarge, bodyTooLarge(settings).message)
      // Workers cannot stop reading a socket, so any number of large messages could be waiting for room.
      else if (!upload && data.length > 2 * SMALL_BYTES && memory.isExhausted(caller.client))
        outbox.close(CLOSE.tryLater, 'the gateway is short of memory for large messages (request-memory-mb)')
      if (signal.aborted) return
      const task = endUpload() ?? rpc.open(caller, signal)
      // A message counts as one call until it is parsed, and stays in flight until its answer is out.
      let calls = 1
      let refusal = refusalOf(calls)
      inFlight++

      function admit(count: number) {
        refusal ??= count > 1 ? refusalOf(count - 1) : undefined
        if (refusal) return refusal
        inFlight += count - calls
        calls = count
        return undefined
      }

      const { connection, release } = outbox.hold()
      const reply = await rpc.serve(data, { caller: { ...caller, connection }, task, admit })
      const sending = outbox.answer(reply, refusal !== undefined)
      release()
      if (sending) await sending
      task.close()
      inFlight -= calls
      // The socket may have closed while this message was subscribing.
      if (signal.aborted) unsubscribeAll()
      closeIfDrained()
    }

    perClient.add(caller.client, 1)
    outboxes.set(outbox, caller)
    for (const subscription of saved) hub.attach({ socket: outbox, notify: outbox.notify }, subscription)

    return {
      beforeRead,
      receive,
      subscriptions,
      drain() {
        isDraining = true
        closeIfDrained()
      },
      end() {
        outbox.end()
        endUpload()?.close()
        if (outboxes.delete(outbox)) perClient.add(caller.client, -1)
      },
    }
  }

  return { checkRoom, open, closeUnauthorized, count: () => outboxes.size }
}
