import { DurableObject } from 'cloudflare:workers'
import type { Hex } from '../../codec/bytes.ts'
import type { HashQuery } from '../../index/durable/index.ts'
import { type Env, settingsOf } from '../env.ts'
import { invoke } from '../invocation.ts'
import { callerOf } from './upgrade.ts'
import { type Awake, wake } from './wake.ts'

/** Holds the hash index and the WebSockets, and follows the head for as long as someone is subscribed. */
export class Follower extends DurableObject<Env> {
  readonly #settings = settingsOf(this.env)
  readonly #awake = wake(this.ctx, this.env, this.#settings)

  /** The object may hibernate after any event, so each ends by saving what it changed and setting the alarm. */
  #handle<T>(event: (awake: Awake) => T | Promise<T>): Promise<T> {
    const { subrequests } = this.#settings
    return invoke({ subrequests, waitUntil: (work) => this.ctx.waitUntil(work) }, async () => {
      try {
        return await event(this.#awake)
      } finally {
        await this.#awake.rest()
      }
    })
  }

  lookUp(questions: HashQuery[], headHash: Hex) {
    return this.#handle(({ index }) => index.lookUp(questions, headHash))
  }

  note(tipsets: [height: number, hashes: readonly Hex[]][]) {
    return this.#handle(({ index }) => index.noteAt(tipsets))
  }

  coverage() {
    return this.#handle(({ index }) => index.readCoverage())
  }

  metrics() {
    return this.#awake.metrics.collect()
  }

  override alarm() {
    return this.#handle(({ tick }) => tick())
  }

  override fetch(upgrade: Request) {
    return this.#handle(({ sockets }) => sockets.accept(callerOf(upgrade)))
  }

  override webSocketMessage(socket: WebSocket, message: string | ArrayBuffer) {
    return this.#handle(({ sockets }) => sockets.receive(socket, message))
  }

  override webSocketClose(socket: WebSocket) {
    return this.#handle(({ sockets }) => sockets.end(socket))
  }

  override webSocketError(socket: WebSocket) {
    return this.webSocketClose(socket)
  }
}
