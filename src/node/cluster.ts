// Several processes on one port. The primary starts them, keeps their records if there is no Redis, and sums their metrics.

import cluster, { type Worker } from 'node:cluster'
import { once } from 'node:events'
import { METHODS } from '../app.ts'
import { createSingleFlight } from '../limits/index.ts'
import { readKeys } from '../rpc/keys.ts'
import type { Settings } from '../settings/index.ts'
import { CLUSTER_VARIABLE } from '../settings/variables.ts'
import type { Store } from '../store/index.ts'
import { createMemoryStore } from '../store/memory.ts'
import { storageOpener } from '../store/open.ts'
import { defaultRuntime, ignore, type Logger, sleep, span, within } from '../support/index.ts'
import { type Family, merge, render } from '../web/metrics/meter.ts'
import { keepFvmWarm, stopSignal } from './process.ts'
import { connectLasting } from './runtime.ts'
import { listen, type NodeServer, type RunningServer } from './server.ts'

interface PrimaryApi extends Omit<Store, 'isCostly'> {
  /** What the primary has made of the flags and variables. */
  settings(): Promise<Settings>
  listening(url: string): Promise<void>
  /** A scrape reaches any one worker, and must cover them all. */
  scrape(): Promise<string>
}

interface WorkerApi {
  replaceKeys(namedKeys: string): Promise<void>
  collect(): Promise<Family[]>
}

type IpcMessage = { id: number; name: string; args: unknown[] } | { id: number; result: unknown }

interface IpcChannel {
  send?(message: IpcMessage, onSent: () => void): unknown
  on(event: 'message', listener: (message: IpcMessage) => void): unknown
}

/** Serves `own` to the process at the other end, and gives its functions. A call to one that has ended never settles. */
function connect<Remote extends object>(channel: IpcChannel, own: object): Remote {
  const waiting = new Map<number, (result: unknown) => void>()
  let calls = 0
  channel.on('message', async (message) => {
    const { id } = message
    if ('name' in message) {
      const result: unknown = await Reflect.get(own, message.name)(...message.args)
      channel.send?.({ id, result }, ignore)
    } else {
      waiting.get(id)?.(message.result)
      waiting.delete(id)
    }
  })
  const call = (name: string, ...args: unknown[]) =>
    new Promise((resolve) => {
      waiting.set(++calls, resolve)
      channel.send?.({ id: calls, name, args }, ignore)
    })
  return new Proxy({} as Remote, { get: (_, name: string) => call.bind(undefined, name) })
}

export const isClusterWorker = (): boolean => cluster.isWorker && CLUSTER_VARIABLE in process.env

export async function serveAsClusterWorker(given: Settings): Promise<void> {
  const stopped = stopSignal(given)
  let server: NodeServer | undefined
  let newestKeys: string | undefined
  const primary = connect<PrimaryApi>(process as IpcChannel, {
    async replaceKeys(namedKeys) {
      newestKeys = namedKeys
      server?.replaceKeys(namedKeys)
    },
    collect: async () => server?.collectMetrics() ?? [],
  } satisfies WorkerApi)
  const { get, set, swap, add } = primary
  const storage = storageOpener({ connect: connectLasting, own: () => ({ store: { get, set, swap, add } }) })
  server = await listen(await primary.settings(), {}, { storage, renderMetrics: primary.scrape })
  // The keys may have changed while it was starting.
  if (newestKeys) server.replaceKeys(newestKeys)
  void primary.listening(server.url)
  if (!given.demo) keepFvmWarm(server.gateway.services)
  await stopped
  await server.close()
  cluster.worker?.disconnect()
}

const RESTART_DELAY_MS = 1000
/** A worker that takes longer is counted as it last reported. */
const COLLECT_MS = 2000

/** Serves one port from several processes, and replaces any that dies. */
export async function startCluster(settings: Settings, log: Logger): Promise<Omit<RunningServer, 'gateway'>> {
  cluster.setupPrimary({ serialization: 'advanced' })
  const store = createMemoryStore()
  const workers = new Map<Worker, WorkerApi>()
  const reports = new Map<Worker, Family[]>()
  const singleFlight = createSingleFlight<string>(defaultRuntime)
  /** The counts of workers that have ended, without which totals would fall and read as a reset. */
  let retired: Family[] = []
  let isClosing = false

  async function scrape() {
    const collecting = [...workers].map(async ([worker, { collect }]) => reports.set(worker, await collect()))
    await within(COLLECT_MS, Promise.all(collecting))
    for (const [worker, families] of reports) {
      if (workers.has(worker)) continue
      reports.delete(worker)
      retired = await merge([retired, families.filter(({ type }) => type !== 'gauge')])
    }
    return render([...reports.values(), retired])
  }

  /** Resolves to the worker's URL once it listens. */
  const launch = () =>
    new Promise<string>((resolve, reject) => {
      const worker = cluster.fork({ [CLUSTER_VARIABLE]: '1' })
      const own: PrimaryApi = {
        ...store,
        settings: async () => settings,
        listening: async (url) => resolve(url),
        scrape: () => singleFlight('', scrape),
      }
      workers.set(worker, connect(worker, own))
      worker.on('error', reject).once('exit', () => {
        workers.delete(worker)
        reject(new Error('a process ended before it was serving'))
      })
    })

  async function replace({ process: { pid } }: Worker, code: number, signal: string) {
    if (isClosing) return
    log.error({ worker: pid, code, signal }, 'a process ended; starting another')
    await sleep(RESTART_DELAY_MS)
    // If this one fails too, its exit comes back here.
    if (!isClosing) await launch().catch(ignore)
  }

  function replaceKeys(namedKeys: string) {
    readKeys({ ...settings, namedKeys }, METHODS)
    settings = { ...settings, namedKeys }
    for (const worker of workers.values()) void worker.replaceKeys(namedKeys)
  }

  async function close() {
    isClosing = true
    const signalled = [...workers.keys()].filter((worker) => worker.process.kill('SIGTERM'))
    await Promise.all(signalled.map((worker) => once(worker, 'exit')))
  }

  try {
    // One goes first, so that a wrong setting or a taken port is reported once.
    const url = await launch()
    await Promise.all(span(2, settings.processes).map(launch))
    cluster.on('exit', replace)
    return { url, replaceKeys, close }
  } catch (error) {
    await close()
    throw error
  }
}
