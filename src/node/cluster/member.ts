import cluster from 'node:cluster'
import type { Settings } from '../../settings/index.ts'
import { createProcessMetrics } from '../metrics.ts'
import { startServer } from '../server.ts'
import { stopSignal } from '../signals.ts'
import { openStorage } from '../storage.ts'
import { shareMetrics } from './metrics.ts'
import { connectToStore } from './store.ts'

/** How the primary hands its settings over. */
export const SETTINGS_VARIABLE = 'FEVM_GATEWAY_CLUSTER'

export const isClusterWorker = (): boolean => cluster.isWorker && SETTINGS_VARIABLE in process.env

export async function serveAsClusterWorker(): Promise<void> {
  const settings: Settings = JSON.parse(process.env[SETTINGS_VARIABLE] ?? '')
  const stopped = stopSignal()
  const storage = settings.redis ? openStorage : () => ({ store: connectToStore() })
  const server = await startServer(settings, {}, { storage, metrics: shareMetrics(createProcessMetrics()) })
  process.send?.({ listening: server.url })
  await stopped
  await server.close()
  cluster.worker?.disconnect()
}
