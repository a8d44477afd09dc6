import { createGateway, type Platform } from '../../../src/app.ts'
import type { Dialect } from '../../../src/codec/dialect.ts'
import { replyToText } from '../../../src/rpc/reply.ts'
import type { SocketSession } from '../../../src/rpc/sockets.ts'
import type { SettingsInput } from '../../../src/settings/index.ts'
import { defaultRuntime, ignore, sleep } from '../../../src/support/index.ts'
import type { Json } from '../recording.ts'
import type { SyntheticChain } from '../synthetic-chain.ts'
import { createSyntheticNode } from '../synthetic-node.ts'
import type { Dice } from './dice.ts'

const POLL_MS = 250

/** A client's end of a socket. */
export interface Line {
  isOpen: boolean
  /** Whether it has its subscriptions, and so can be carried through its replica's sleep. */
  isSettled: boolean
  dialect: Dialect
  onMessage(message: Json): void
  session?: SocketSession
}

/** A store that all replicas share. */
export interface SharedStorage {
  open: NonNullable<Platform['storage']>
  flush(): Promise<void>
}

export type World = ReturnType<typeof createWorld>
export type Replica = World['replicas'][number]

/** Two real gateways on one store and one node, joined by wires that are slow and can be cut. */
export function createWorld(chain: SyntheticChain, storage: SharedStorage, dice: Dice, limits: SettingsInput) {
  const node = createSyntheticNode(chain)
  const settings = { upstream: 'http://127.0.0.1:1/rpc/v1', pollMs: POLL_MS, ...limits }
  const internalErrors: unknown[] = []
  const log = { ...defaultRuntime.log, warn: ignore, error: (fields: unknown) => internalErrors.push(fields) }

  function createReplica() {
    const lines = new Set<Line>()
    let cutUntil = 0

    async function fetch(url: string, init: RequestInit) {
      await sleep(dice.below(15))
      const response = await node.fetch(url, init)
      await sleep(dice.below(15))
      if (Date.now() < cutUntil) throw new TypeError('fetch failed')
      return response
    }

    function boot() {
      const gateway = createGateway(settings, { runtime: { fetch, log }, storage: storage.open })
      const { hub } = gateway.services.follow
      gateway.services.chain.head.onChange(hub.tick)
      gateway.start()
      return { gateway, hub, sockets: gateway.sockets, timer: setInterval(hub.tick, POLL_MS) }
    }
    let process = boot()

    function connect(line: Line, saved?: ReturnType<SocketSession['subscriptions']>) {
      const socket = { send: (text: string) => line.onMessage(JSON.parse(text)), close: () => drop(line) }
      line.session = process.sockets.open({ dialect: line.dialect, client: 'simulation' }, socket, saved)
      lines.add(line)
    }

    function drop(line: Line) {
      line.isOpen = false
      line.session?.end()
      lines.delete(line)
    }

    function stop(): Promise<void> {
      clearInterval(process.timer)
      for (const line of lines) drop(line)
      return process.gateway.close()
    }

    /** With `keepSockets` it is a Durable Object's sleep: all is forgotten but what was saved as JSON. */
    function restart(keepSockets: boolean): Promise<void> {
      const kept = [...lines].filter(({ isSettled }) => keepSockets && isSettled)
      const saved = JSON.stringify([process.hub.save(), kept.map(({ session }) => session?.subscriptions())])
      const stopped = stop()
      process = boot()
      const [positions, subscriptions] = JSON.parse(saved)
      if (keepSockets) process.hub.restore(positions)
      for (const [index, line] of kept.entries()) connect(Object.assign(line, { isOpen: true }), subscriptions[index])
      return stopped
    }

    async function ask(dialect: Dialect, method: string, ...params: unknown[]): Promise<Json> {
      const request = JSON.stringify({ jsonrpc: '2.0', id: 1, method, params })
      return JSON.parse(replyToText(await process.gateway.rpc.answer(request, { dialect, client: 'simulation' })))
    }

    return {
      ask,
      connect,
      drop,
      stop,
      restart,
      lines,
      tick: () => process.hub.tick(),
      /** A head that has gone back is at first taken for a late node's, and a far node is not asked at every moment. */
      async seeHead() {
        const refresh = () => process.gateway.services.chain.head.refresh().catch(ignore)
        let view = await refresh()
        for (; view && view.head.hash !== chain.head().hash; view = await refresh()) await sleep(POLL_MS)
        return view
      },
      cutFromNode(ms: number) {
        cutUntil = Date.now() + ms
      },
    }
  }

  const state = { isOver: false, holds: 0, flushes: 0 }
  return {
    chain,
    dice,
    storage,
    state,
    internalErrors,
    replicas: [createReplica(), createReplica()],
    /** Runs `work` while the chain stands still and the replica has seen its head. Not at all if it cannot see it. */
    async whileStill(replica: { seeHead(): Promise<unknown> }, work: () => Promise<void>) {
      state.holds++
      try {
        if (await replica.seeHead()) await work()
      } finally {
        state.holds--
      }
    },
  }
}
