import type { Settings } from '../../settings/table.ts'
import type { Runtime } from '../../support/runtime.ts'
import type { KeyPrefix, Storage } from '../store.ts'
import { createArchive } from './archive.ts'
import type { RedisConnection } from './connection.ts'
import { createHistory, type History } from './history.ts'
import { createLedger } from './ledger.ts'
import { createLinks } from './link.ts'
import { createRecords } from './records.ts'

/** What cannot be had from the node instead is waited for this many times longer. */
const PATIENCE = 4
const RECOVERY_MS = 10
const FILLING_MS = 30_000

export interface RedisStorage extends Required<Omit<Storage, 'close'>> {
  history: History
  /** Reads which history has been filled, so that its loss is noticed even if nobody has searched it yet. */
  recall(): Promise<void>
}

/** `connection` is asked for each command, so it may give one connection for good, or one for each request. */
export function createRedisStorage(
  keyPrefix: KeyPrefix,
  { redisTimeoutMs }: Pick<Settings, 'redisTimeoutMs'>,
  runtime: Runtime,
  connection: () => RedisConnection,
): RedisStorage {
  const { linkOf, isHealthy } = createLinks(connection, runtime)
  const waiting = (timeoutMs: number) => linkOf({ timeoutMs, recoveryMs: timeoutMs })
  const quick = linkOf({ timeoutMs: redisTimeoutMs, recoveryMs: RECOVERY_MS })
  const patient = waiting(PATIENCE * redisTimeoutMs)
  const unhurried = waiting(FILLING_MS)
  const ledger = createLedger(keyPrefix)
  const shared = createRecords({ link: quick, lastWord: unhurried, keyPrefix, runtime })
  const records = createRecords({ link: patient, lastWord: unhurried, keyPrefix, runtime })

  return {
    // Counters are on the path of every rate-limited call.
    store: { ...records, add: shared.add },
    shared,
    isHealthy,
    archive: createArchive({ quick, patient, ledger, keyPrefix }),
    history: createHistory(unhurried, ledger, keyPrefix),
    recall: () => ledger.refresh(patient),
  }
}
