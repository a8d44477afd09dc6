import cluster, { type Worker } from 'node:cluster'
import { once } from 'node:events'
import type { Settings } from '../../settings/index.ts'
import { CLUSTER_VARIABLE } from '../../settings/variables.ts'
import { storageOpener } from '../../store/open.ts'
import { type Logger, sleep, span } from '../../support/index.ts'
import { stopSignal } from '../process.ts'
import { createProcessMetrics } from '../runtime.ts'
import { listen, type RunningServer } from '../server.ts'
import { connectLasting } from '../storage.ts'
import { hostMetrics, shareMetrics } from './metrics.ts'
import { connectToStore, hostStore } from './store.ts'

export const isClusterWorker = (): boolean => cluster.isWorker && CLUSTER_VARIABLE in process.env

export async function serveAsClusterWorker(): Promise<void> {
  const settings: Settings = JSON.parse(process.env[CLUSTER_VARIABLE] ?? '')
  const stopped = stopSignal()
  const storage = storageOpener({ connect: connectLasting, own: () => ({ store: connectToStore() }) })
  const server = await listen(settings, {}, { storage, metrics: shareMetrics(createProcessMetrics()) })
  process.send?.({ listening: server.url })
  await stopped
  await server.close()
  cluster.worker?.disconnect()
}

const RESTART_DELAY_MS = 1000

/** Serves one port from several processes, and replaces any that dies. */
export async function startCluster(settings: Settings, log: Logger): Promise<Pick<RunningServer, 'url' | 'close'>> {
  cluster.setupPrimary({ serialization: 'advanced' })
  hostMetrics()
  hostStore()
  const workers = new Set<Worker>()
  let isClosing = false

  /** Resolves to the worker's URL once it listens. */
  function launch(): Promise<string> {
    const worker = cluster.fork({ [CLUSTER_VARIABLE]: JSON.stringify(settings) })
    workers.add(worker)
    return new Promise((resolve, reject) => {
      worker.on('message', ({ listening }: { listening?: string }) => listening && resolve(listening))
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

  async function close() {
    isClosing = true
    await Promise.all([...workers].map((worker) => worker.process.kill('SIGTERM') && once(worker, 'exit')))
  }

  try {
    // One goes first, so that a wrong setting or a taken port is reported once.
    const url = await launch()
    await Promise.all(span(2, settings.processes).map(launch))
    cluster.on('exit', replace)
    return { url, close }
  } catch (error) {
    await close()
    throw error
  }
}
