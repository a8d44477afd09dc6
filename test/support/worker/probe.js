// Wraps the built Worker to count what the platform limits, by its own means, since workerd enforces none of it.
import { DurableObject } from 'cloudflare:workers'
import { AsyncLocalStorage } from 'node:async_hooks'
import worker, { Follower as RealFollower, Timer as RealTimer } from './worker.js'

export { Shard } from './worker.js'

const invocations = new AsyncLocalStorage()
const fresh = () => ({ subrequests: 0, calls: {}, wakings: 0, alarms: 0, pauses: 0, disconnects: 0 })
/** `subrequests` is the most that any one invocation reached. */
let seen = fresh()
let planLimit = Number.POSITIVE_INFINITY
let follower

const begin = (run) => invocations.run({ subrequests: 0 }, run)

async function counted(kind, subrequest) {
  const own = invocations.getStore()
  if (++own.subrequests > planLimit) throw new Error('Too many subrequests.')
  seen.calls[kind] = (seen.calls[kind] ?? 0) + 1
  seen.subrequests = Math.max(seen.subrequests, own.subrequests)
  return subrequest()
}

const { fetch } = globalThis
globalThis.fetch = (...args) => counted('node', () => fetch(...args))

for (const name of ['match', 'put']) {
  const real = Cache.prototype[name]
  Cache.prototype[name] = function (...args) {
    seen.cacheOrigins = [...new Set([...(seen.cacheOrigins ?? []), new URL(args[0]).origin])]
    return counted(`cache.${name}`, () => real.apply(this, args))
  }
}

const open = caches.open.bind(caches)
let dataCentre = 0
caches.open = (name) => open(`${name}-${dataCentre}`)

const countedObjects = (namespace, kindOf) => ({
  getByName: (name) =>
    new Proxy(
      {},
      {
        get:
          (_, method) =>
          (...args) =>
            counted(kindOf(name), () => namespace.getByName(name)[method](...args)),
      },
    ),
})

const countedEnv = (env) => ({
  ...env,
  FOLLOWER: countedObjects(env.FOLLOWER, () => 'follower'),
  SHARD: countedObjects(env.SHARD, (name) => name),
})

/** Holds the real one, which it can drop as hibernation does: storage and sockets stay, and memory goes. */
export class Follower extends DurableObject {
  #real

  real() {
    if (!this.#real) seen.wakings++
    this.#real ??= new RealFollower(this.ctx, countedEnv(this.env))
    follower = this.ctx.id
    return this.#real
  }

  hasAlarm() {
    return this.ctx.storage.getAlarm().then(Boolean)
  }

  async sleepUntilAlarm() {
    this.#real = undefined
    if (await this.hasAlarm()) await this.ctx.storage.setAlarm(Date.now())
  }
}

for (const event of Object.getOwnPropertyNames(RealFollower.prototype).filter((name) => name !== 'constructor')) {
  Follower.prototype[event] = function (...args) {
    if (event === 'alarm') seen.alarms++
    return begin(() => this.real()[event](...args))
  }
}

export class Timer extends RealTimer {
  nextTurn() {
    seen.pauses++
    return super.nextTurn()
  }
}

let busy = 0
let current

const controls = {
  seen: () => ({ ...seen, busy }),
  reset() {
    seen = fresh()
  },
  /** The gateway is made for each `env`, so a new one has the empty memory of a new isolate. */
  forget() {
    current = undefined
  },
  move() {
    current = undefined
    dataCentre++
  },
  plan(limit) {
    planLimit = Number(limit)
  },
  hasAlarm: (_, env) => env.FOLLOWER.get(follower).hasAlarm(),
  sleepUntilAlarm: (_, env) => env.FOLLOWER.get(follower).sleepUntilAlarm(),
}

export default {
  async fetch(request, env, context) {
    const [, first, control, argument] = new URL(request.url).pathname.split('/')
    if (first === 'probe') return Response.json((await controls[control](argument, env)) ?? null)
    request.signal.addEventListener('abort', () => seen.disconnects++)
    current ??= countedEnv(env)
    function waitUntil(work) {
      busy++
      context.waitUntil(work.finally(() => busy--))
    }
    return begin(() => worker.fetch(request, current, { waitUntil }))
  },
}
