import type { ChainContext } from '../chain/context.ts'
import { type RequestTask, WORK } from '../limits/index.ts'
import { CLOSE, type Connection, type Socket, within } from '../support/index.ts'
import { lengthOf, type Reply, replyToText, takeWrite } from './reply.ts'

export interface Outbox {
  client: string
  notify(text: string): void
  /** Sends a reply, with a promise to await if it is not out at once. A refusal counts as a notification does. */
  answer(reply: Reply, isRefusal: boolean): Promise<void> | undefined
  close(code: number, reason: string): void
  isOpen(): boolean
  /** For a socket that has been closed from the other end. */
  end(): void
  /** The connection for one message's calls. Its notifications wait until `release`, when the answer is on its way. */
  hold(): { connection: Connection; release(): void }
}

/** An answer is charged to its own request. */
type Outgoing = string | { reply: Reply; onSent(): void }

/** What a waiting notification takes. Most of its text is shared with other subscribers'. */
const NOTIFICATION_BYTES = 64
/** In the scheduler's units. */
const WORK_PER_MESSAGE = 100

/**
 * All that is sent on a socket, in order and no faster than the client reads. It closes the task, and
 * calls `onEnd`, as soon as nothing more will be sent.
 */
export function createOutbox(socket: Socket, task: RequestTask, chain: ChainContext, onEnd: () => void): Outbox {
  const { memory } = chain
  const { maxSocketBufferBytes, writeTimeoutMs } = chain.settings
  let queue: Outgoing[] = []
  let isOpen = true
  let isSending = false
  let backlog = 0

  function end() {
    if (!isOpen) return
    isOpen = false
    task.close()
    onEnd()
  }

  function close(code: number, reason: string) {
    if (!isOpen) return
    end()
    socket.close(code, reason)
  }

  /** Counts a notification that has to wait. False if the client is too far behind. */
  function keep(text: string): boolean {
    if (backlog > maxSocketBufferBytes)
      close(CLOSE.policy, `reading too slowly: over ${maxSocketBufferBytes} bytes are unsent (max-socket-buffer-bytes)`)
    else if (backlog > maxSocketBufferBytes / 100 && memory.isExhausted(task.client))
      close(CLOSE.policy, 'reading too slowly while the gateway is short of memory (request-memory-mb)')
    backlog += text.length
    task.settle(NOTIFICATION_BYTES)
    return isOpen
  }

  function forget(text: string) {
    backlog -= text.length
    task.settle(-NOTIFICATION_BYTES)
  }

  async function waitForClient(reading: Promise<void>) {
    const hasRead = await within(
      writeTimeoutMs,
      reading.then(() => true),
    )
    if (!hasRead) close(CLOSE.policy, `nothing was read for ${writeTimeoutMs} ms (write-timeout-ms)`)
  }

  /** Waits for the client, and then for other clients. */
  function afterSending(bytes: number): Promise<void> | undefined {
    const pace = () => task.pace(WORK_PER_MESSAGE + bytes * WORK.movedByte)
    const reading = isOpen ? socket.backPressure?.() : undefined
    return reading ? waitForClient(reading).then(pace) : pace()
  }

  async function sendLong(reply: Reply) {
    while (reply.length && isOpen) {
      const pieces = takeWrite(reply)
      for (const [at, piece] of pieces.entries())
        socket.sendFragment?.(piece, !reply.length && at === pieces.length - 1)
      await afterSending(lengthOf(pieces))
    }
  }

  async function sendQueue() {
    isSending = true
    await afterSending(0)
    while (queue.length) {
      const messages = queue.reverse()
      queue = []
      for (let message = messages.pop(); message !== undefined; message = messages.pop()) {
        if (typeof message !== 'string') await sendLong(message.reply).then(message.onSent)
        else if (isOpen) {
          forget(message)
          socket.send(message)
          await afterSending(message.length)
        }
      }
    }
    isSending = false
  }

  function enqueue(message: Outgoing) {
    queue.push(message)
    if (!isSending) void sendQueue()
  }

  const isClear = () => !isSending && !socket.backPressure?.()

  function notify(text: string) {
    if (!isOpen) return
    if (isClear()) socket.send(text)
    else if (keep(text)) enqueue(text)
  }

  function answer(reply: Reply, isRefusal: boolean): Promise<void> | undefined {
    if (!isOpen || !reply.length) return undefined
    const isSentWhole = isRefusal || !socket.sendFragment || (reply.length === 1 && isClear())
    if (!isSentWhole) return new Promise((onSent) => enqueue({ reply, onSent }))
    notify(replyToText(reply))
    return undefined
  }

  function hold() {
    let held: string[] | undefined = []
    function release() {
      for (const text of held ?? []) {
        forget(text)
        notify(text)
      }
      held = undefined
    }
    function notifyLater(text: string) {
      if (!held) notify(text)
      else if (keep(text)) held.push(text)
    }
    return { connection: { socket: outbox, notify: notifyLater }, release }
  }

  const outbox: Outbox = { client: task.client, notify, answer, close, end, hold, isOpen: () => isOpen }
  return outbox
}
