import type { Settings } from '../settings/index.ts'
import type { KeyPrefix, Storage } from '../store/index.ts'
import { createMemoryStore } from '../store/memory.ts'
import { connectRedis } from '../store/redis/connection.ts'
import { createRedisStorage } from '../store/redis/index.ts'
import type { Runtime } from '../support/runtime.ts'

const REFRESH_MS = 2000

/** Redis over one lasting connection if the settings name it, else this process's memory. */
export function openStorage(keyPrefix: KeyPrefix, settings: Settings, runtime: Runtime): Storage {
  if (!settings.redis) return { store: createMemoryStore() }
  const connection = connectRedis(settings.redis)
  const storage = createRedisStorage(keyPrefix, settings, runtime, () => connection)
  const refreshing = setInterval(storage.refreshFilled, REFRESH_MS).unref()
  void storage.refreshFilled()

  async function close() {
    clearInterval(refreshing)
    connection.close()
  }

  return { ...storage, close }
}
