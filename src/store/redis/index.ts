import { createArchive } from '../../index/redis/index.ts'
import type { Settings } from '../../settings/index.ts'
import type { Runtime } from '../../support/runtime.ts'
import type { KeyPrefix, Storage } from '../index.ts'
import { createRedisClients } from './client.ts'
import type { RedisConnection } from './connection.ts'
import { createHistory, type History } from './history.ts'
import { createFilledRanges } from './ledger.ts'
import { createRedisStore } from './records.ts'

/** What cannot be had from the node instead is waited for this many times longer. */
const TIMEOUT_FACTOR = 4
const RECOVERY_MS = 10
const FILLING_MS = 30_000

export interface RedisStorage extends Required<Omit<Storage, 'close'>> {
  history: History
  /** Reads which history has been filled, so that its loss is noticed even if nobody has searched it yet. */
  refreshFilled(): Promise<void>
}

/** `connection` is asked for each command, so it may give one connection for good, or one for each request. */
export function createRedisStorage(
  keyPrefix: KeyPrefix,
  { redisTimeoutMs }: Pick<Settings, 'redisTimeoutMs'>,
  runtime: Runtime,
  connection: () => RedisConnection,
): RedisStorage {
  const { clientWith, isHealthy } = createRedisClients(connection, runtime)
  const waiting = (timeoutMs: number) => clientWith({ timeoutMs, recoveryMs: timeoutMs })
  const quick = clientWith({ timeoutMs: redisTimeoutMs, recoveryMs: RECOVERY_MS })
  const slow = waiting(TIMEOUT_FACTOR * redisTimeoutMs)
  const bulk = waiting(FILLING_MS)
  const filledRanges = createFilledRanges(keyPrefix)
  const shared = createRedisStore({ redis: quick, undoClient: bulk, keyPrefix, runtime })
  const records = createRedisStore({ redis: slow, undoClient: bulk, keyPrefix, runtime })

  return {
    // Counters are on the path of every rate-limited call.
    store: { ...records, add: shared.add },
    shared,
    isHealthy,
    archive: createArchive({ quick, slow, filledRanges, keyPrefix }),
    history: createHistory(bulk, filledRanges, keyPrefix),
    refreshFilled: () => filledRanges.refresh(slow),
  }
}
