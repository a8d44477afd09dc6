import type { Settings } from '../settings/index.ts'
import { SettingError } from '../settings/index.ts'
import type { Runtime } from '../support/index.ts'
import type { KeyPrefix, Storage } from './index.ts'
import { createMemoryStore } from './memory.ts'
import type { RedisConnection } from './redis/connection.ts'
import { createRedisStorage } from './redis/index.ts'

export type OpenStorage = (keyPrefix: KeyPrefix, settings: Settings, runtime: Runtime) => Storage

/** What a runtime offers for storage. */
interface StorageHost {
  /** `connection` is asked for each command, so it may give one connection for good, or one for each request. */
  connect?(url: string): { connection(): RedisConnection; close?(): void }
  /** The runtime's own store, for when the settings name none. The default is this process's memory. */
  own?: OpenStorage
}

/** The one place that chooses a store. */
export const storageOpener =
  ({ connect, own }: StorageHost = {}): OpenStorage =>
  (keyPrefix, settings, runtime) => {
    if (!settings.redis) return own?.(keyPrefix, settings, runtime) ?? { store: createMemoryStore() }
    if (!connect) {
      throw new SettingError('redis', "createGateway alone keeps to memory; use startServer from 'fevm-gateway/node'")
    }
    const { connection, close } = connect(settings.redis)
    return { ...createRedisStorage(keyPrefix, settings, runtime, connection), close: async () => close?.() }
  }
