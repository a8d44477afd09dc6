import { createGateway } from '../../app.ts'
import type { HubState } from '../../follow/subscriptions/index.ts'
import { createDurableIndex, type DurableIndex } from '../../index/durable/index.ts'
import { HASH_TABLES } from '../../index/durable/storage.ts'
import { stepPauseMs } from '../../index/index.ts'
import type { Settings } from '../../settings/index.ts'
import { ignore } from '../../support/runtime.ts'
import { createMetrics } from '../../web/metrics/index.ts'
import type { Env } from '../env.ts'
import { createWorkerRuntime } from '../runtime.ts'
import { openTables } from '../schema.ts'
import { storageOn } from '../storage/index.ts'
import { type Epoch, nextAlarm } from './schedule.ts'
import { createHibernatingSockets, SOCKET_TABLES } from './sockets.ts'

const HUB_KEY = 'hub'
/** A stored value holds up to 2 MB. Only a huge mempool log comes near, and while that is followed nothing sleeps. */
const MAX_HUB_BYTES = 1_900_000

export type Awake = ReturnType<typeof wake>

/** Builds the Follower's memory from its storage, without asking the node. */
export function wake(state: DurableObjectState, env: Env, settings: Settings) {
  const { storage } = state
  openTables(storage, { ...HASH_TABLES, ...SOCKET_TABLES })
  const metrics = createMetrics()
  const gateway = createGateway(settings, {
    runtime: { ...createWorkerRuntime(settings), meter: metrics.meter },
    storage: storageOn(env),
    index: (context, head) => createDurableIndex(storage, context, head),
  })
  const { chain, follow } = gateway.services
  const { hub } = follow
  const index = chain.index as DurableIndex

  let savedHub = storage.kv.get<string>(HUB_KEY) ?? '{}'
  hub.restore(JSON.parse(savedHub) as HubState)
  const sockets = createHibernatingSockets(state, gateway)

  let epoch: Epoch | undefined

  /** The head is read first, so that subscribers have heard of the one after which the object sleeps. */
  async function announce() {
    const [view, network] = await Promise.all([chain.head.refresh().catch(ignore), chain.network().catch(ignore)])
    await hub.tick()
    epoch = view && network && { beganAt: 1000 * view.head.timestamp, length: 1000 * network.blockDelay }
  }

  async function tick() {
    await Promise.all([hub.needs() !== 'nothing' && announce(), index.isFilling() && index.advance()])
  }

  function saveHub() {
    const text = JSON.stringify(hub.save())
    if (text === savedHub || text.length > MAX_HUB_BYTES) return
    storage.kv.put(HUB_KEY, text)
    savedHub = text
  }

  async function rest() {
    index.save()
    saveHub()
    const at = nextAlarm({
      now: Date.now(),
      needs: hub.needs(),
      epoch,
      stepMs: index.isFilling() ? stepPauseMs(settings) : undefined,
      pollMs: settings.pollMs,
    })
    if (at !== undefined && at < ((await storage.getAlarm()) ?? Number.POSITIVE_INFINITY)) await storage.setAlarm(at)
  }

  return { index, sockets, metrics, tick, rest }
}
