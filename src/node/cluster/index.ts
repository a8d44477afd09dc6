import cluster, { type Worker } from 'node:cluster'
import { once } from 'node:events'
import { METHODS } from '../../app.ts'
import { readKeys } from '../../rpc/keys.ts'
import type { Settings } from '../../settings/index.ts'
import { CLUSTER_VARIABLE } from '../../settings/variables.ts'
import { storageOpener } from '../../store/open.ts'
import { ignore, type Logger, sleep, span } from '../../support/index.ts'
import { keepFvmWarm, stopSignal } from '../process.ts'
import { createProcessMetrics } from '../runtime.ts'
import { listen, type RunningServer } from '../server.ts'
import { connectLasting } from '../storage.ts'
import { hostMetrics, shareMetrics } from './metrics.ts'
import { connectToStore, hostStore } from './store.ts'

export const isClusterWorker = (): boolean => cluster.isWorker && CLUSTER_VARIABLE in process.env

/** `given` are only the flags and variables. The primary sends what it has made of them, and later any new keys. */
export async function serveAsClusterWorker(given: Settings): Promise<void> {
  const stopped = stopSignal(given)
  let server: RunningServer | undefined
  let namedKeys: string | undefined
  const settings = await new Promise<Settings>((resolve) => {
    process.on('message', (message: { settings?: Settings }) => {
      if (!message.settings) return
      namedKeys = message.settings.namedKeys
      if (namedKeys) server?.replaceKeys(namedKeys)
      resolve(message.settings)
    })
    process.send?.({ isWaiting: true })
  })
  const storage = storageOpener({ connect: connectLasting, own: () => ({ store: connectToStore() }) })
  server = await listen(settings, {}, { storage, metrics: shareMetrics(createProcessMetrics()) })
  if (namedKeys) server.replaceKeys(namedKeys)
  process.send?.({ listening: server.url })
  if (!given.demo) keepFvmWarm(server.gateway.services)
  await stopped
  await server.close()
  cluster.worker?.disconnect()
}

const RESTART_DELAY_MS = 1000

/** Serves one port from several processes, and replaces any that dies. */
export async function startCluster(settings: Settings, log: Logger): Promise<Omit<RunningServer, 'gateway'>> {
  cluster.setupPrimary({ serialization: 'advanced' })
  hostMetrics()
  hostStore()
  const workers = new Set<Worker>()
  let isClosing = false

  /** Resolves to the worker's URL once it listens. */
  function launch(): Promise<string> {
    const worker = cluster.fork({ [CLUSTER_VARIABLE]: '1' })
    workers.add(worker)
    return new Promise((resolve, reject) => {
      worker.on('message', ({ isWaiting, listening }: { isWaiting?: true; listening?: string }) => {
        if (isWaiting) worker.send({ settings }, ignore)
        if (listening) resolve(listening)
      })
      worker.on('error', reject).once('exit', () => {
        workers.delete(worker)
        reject(new Error('a process ended before it was serving'))
      })
    })
  }

  async function replace({ process: { pid } }: Worker, code: number, signal: string) {
    if (isClosing) return
    log.error({ worker: pid, code, signal }, 'a process ended; starting another')
    await sleep(RESTART_DELAY_MS)
    if (!isClosing) await launch().catch(() => 'its exit comes back here')
  }

  function replaceKeys(namedKeys: string) {
    readKeys({ ...settings, namedKeys }, METHODS)
    settings = { ...settings, namedKeys }
    for (const worker of workers) worker.send({ settings }, ignore)
  }

  async function close() {
    isClosing = true
    await Promise.all([...workers].map((worker) => worker.process.kill('SIGTERM') && once(worker, 'exit')))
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
