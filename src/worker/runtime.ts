import { AsyncLocalStorage } from 'node:async_hooks'
import bundled from 'bundled-actors'
import { createGateway, type Gateway, type Platform } from '../app.ts'
import type { OpenRunner } from '../calls/index.ts'
import { createInlineRunner, FvmUnsupported, toActorModule } from '../fvm/index.ts'
import { failure, replyToBytes } from '../rpc/reply.ts'
import type { Settings } from '../settings/index.ts'
import { ignore, type Logger, type RpcError, type Runtime, sleep, type Timeline } from '../support/index.ts'
import type { Env } from './env.ts'
import { currentInvocation, keepAlive } from './invocation.ts'
import { storageOn } from './storage/index.ts'

const LEVELS = ['debug', 'info', 'warn', 'error', 'silent']

/** Workers Logs indexes the fields of an object. */
function createLogger({ logLevel }: Settings): Logger {
  const at = (level: keyof Logger): Logger[keyof Logger] =>
    LEVELS.indexOf(level) < LEVELS.indexOf(logLevel)
      ? ignore
      : (fields, message) => console[level]({ level, message, ...fields })
  return { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') }
}

const timelines = new AsyncLocalStorage<Timeline>()

/** The gateway outlives invocations, so each use of the platform goes to the one that is running. */
const createWorkerRuntime = (settings: Settings): Partial<Runtime> => ({
  log: createLogger(settings),
  fetch: (url, init) =>
    currentInvocation().spend((ending) =>
      fetch(url, { ...init, signal: init.signal ? AbortSignal.any([init.signal, ending]) : ending }),
    ),
  keepAlive,
  // Cloudflare holds the clock at the next timer, so a chain of zero timers would starve all later ones.
  nextTurn: (workedMs = 0) => sleep(workedMs),
  scope: currentInvocation,
  enforcesContentLength: true,
  timelines,
})

/** Workers compile no Wasm at run time, so the FVM has only the actors that the build has put in the bundle. */
const runBundledActors: OpenRunner = (scheduler) =>
  createInlineRunner(scheduler, (code) => {
    const module = bundled[code]
    if (module) return toActorModule(module)
    throw new FvmUnsupported("lacks the chain's actors; run `fevm-gateway actors`, and deploy again")
  })

/** The gateway of an isolate or of the Follower. They differ in the `platform` that they give. */
export const createWorkerGateway = (env: Env, settings: Settings, platform: Platform): Gateway =>
  createGateway(settings, {
    ...platform,
    runtime: { ...createWorkerRuntime(settings), ...platform.runtime },
    storage: storageOn(env),
    fvm: runBundledActors,
  })

/** The answer to a request that never reached the gateway's own routes. */
export const errorResponse = (status: number, error: RpcError, headers?: object): Response =>
  new Response(replyToBytes(failure('null', error)), {
    status,
    headers: { 'content-type': 'application/json', ...headers },
  })
