import { DurableObject } from 'cloudflare:workers'
import type { Hex } from '../../codec/bytes.ts'
import type { HubState } from '../../follow/subscriptions/index.ts'
import { INDEX_TABLES } from '../../indexer/sqlite.ts'
import { timeoutSignal } from '../../limits/index.ts'
import { READ_BYTES } from '../../rpc/sockets.ts'
import type { Settings } from '../../settings/index.ts'
import { ignore } from '../../support/index.ts'
import { socketGauges } from '../../web/metrics/index.ts'
import { createMeter } from '../../web/metrics/meter.ts'
import { type Env, type FollowerApi, settingsOf } from '../env.ts'
import { Invocation } from '../invocation.ts'
import { callerOf } from '../objects.ts'
import { createWorkerGateway } from '../runtime.ts'
import { openTables } from '../schema.ts'
import { createBackPressure } from './back-pressure.ts'
import { type EpochTiming, nextAlarm } from './schedule.ts'
import { createHibernatingSockets, SOCKET_TABLES } from './sockets.ts'
import { createFollowerWindow, type FollowerWindow, type RemoteSearch } from './window.ts'

const HUB_KEY = 'hub'
const EXTENDED_KEY = 'extended'
/** Subscribers wait while an alarm extends history. */
const EXTEND_MS = 5000
/** A stored value holds up to 2 MB. Only a huge mempool log comes near, and while that is followed nothing sleeps. */
const MAX_HUB_BYTES = 1_900_000

/** Builds the Follower's memory from its storage, without asking the node. */
function wake(state: DurableObjectState, env: Env, settings: Settings) {
  const { storage } = state
  openTables(storage, { ...INDEX_TABLES, ...SOCKET_TABLES })
  const meter = createMeter()
  const gateway = createWorkerGateway(env, settings, {
    runtime: { meter },
    window: (chain) => createFollowerWindow(storage, chain),
  })
  const { chain, follow } = gateway.services
  const { hub } = follow
  const window = gateway.services.index.window as FollowerWindow
  const { extender } = gateway.services.index
  if (extender) extender.done.target = storage.kv.get<number>(EXTENDED_KEY) ?? -1

  let savedHub = storage.kv.get<string>(HUB_KEY) ?? '{}'
  hub.restore(JSON.parse(savedHub) as HubState)
  const sockets = createHibernatingSockets(state, gateway)

  let epoch: EpochTiming | undefined

  /** The head is read first, so that subscribers have heard of the one after which the object sleeps. */
  async function announce() {
    const [view, network] = await Promise.all([chain.head.refresh().catch(ignore), chain.network().catch(ignore)])
    await hub.tick()
    sockets.keepOpen()
    epoch = view && network && { beganAt: 1000 * view.head.timestamp, length: 1000 * network.blockDelay }
  }

  /** The window goes before the history in Redis. */
  async function advanceIndex() {
    if (window.stepMs() !== undefined) return window.step()
    if (!extender?.isDue()) return
    await extender.extend(timeoutSignal(EXTEND_MS))
    storage.kv.put(EXTENDED_KEY, extender.done.target)
  }

  async function tick() {
    const announcing = hub.needs() === 'nothing' ? undefined : announce()
    await Promise.all([announcing, advanceIndex()])
  }

  function saveHub() {
    const text = JSON.stringify(hub.save())
    if (text === savedHub || text.length > MAX_HUB_BYTES) return
    storage.kv.put(HUB_KEY, text)
    savedHub = text
  }

  async function rest() {
    window.save()
    saveHub()
    const at = nextAlarm({
      now: Date.now(),
      needs: hub.needs(),
      epoch,
      stepMs: window.stepMs() ?? (extender?.isDue() ? 0 : undefined),
      pollMs: settings.pollMs,
    })
    if (at !== undefined && at < ((await storage.getAlarm()) ?? Infinity)) await storage.setAlarm(at)
  }

  /** Only to show it, so nothing is filled. */
  async function progress() {
    const query = { kind: 'hashes' as const, conditions: [] }
    await window.search({ query, range: [0, 0], fill: 'none' }, await chain.head.current())
    return window.progress()
  }

  const metrics = () => [...meter.collect(), ...socketGauges(gateway)]

  return { window, progress, sockets, metrics, tick, rest }
}

/** Holds the index's window and the WebSockets, and follows the head for as long as someone is subscribed. */
export class Follower extends DurableObject<Env> implements FollowerApi {
  readonly #settings = settingsOf(this.env)
  readonly #countMessage = createBackPressure(this.ctx)
  readonly #awake = wake(this.ctx, this.env, this.#settings)

  /** The object may hibernate after any event, so each ends by saving what it changed and setting the alarm. */
  #handle<T>(event: () => T | Promise<T>): Promise<T> {
    return new Invocation(this.#settings.subrequests).run(this.ctx, async () => {
      try {
        return await event()
      } finally {
        await this.#awake.rest()
      }
    })
  }

  search(searches: RemoteSearch[]) {
    return this.#handle(() => Promise.all(searches.map(this.#awake.window.answer)))
  }

  note(tipsets: [height: number, hashes: readonly Hex[]][]) {
    return this.#handle(async () => {
      for (const [height, hashes] of tipsets) await this.#awake.window.note(height, hashes)
    })
  }

  progress() {
    return this.#handle(this.#awake.progress)
  }

  async metrics() {
    return this.#awake.metrics()
  }

  override alarm() {
    return this.#handle(this.#awake.tick)
  }

  override fetch(upgrade: Request) {
    return this.#handle(() => this.#awake.sockets.accept(callerOf(upgrade)))
  }

  override async webSocketMessage(socket: WebSocket, message: string | ArrayBuffer) {
    this.#countMessage()
    if (!this.#awake.sockets.takesMore(socket)) return
    // A large one must be charged to the memory pool at once.
    const bytes = typeof message === 'string' ? message.length : message.byteLength
    if (bytes <= READ_BYTES) await this.#awake.sockets.takeTurn(socket)
    await this.#handle(() => this.#awake.sockets.receive(socket, message))
  }

  override async webSocketClose(socket: WebSocket) {
    await this.#awake.sockets.takeTurn(socket)
    await this.#handle(() => this.#awake.sockets.end(socket))
  }

  override webSocketError(socket: WebSocket) {
    return this.webSocketClose(socket)
  }
}
