import { onTestFinished, vi } from 'vitest'
import type { Hex } from '../../src/codec/bytes.ts'
import { keccakHex } from '../../src/codec/hash.ts'
import { createRedisIndex } from '../../src/indexer/redis/index.ts'
import { connectRedis } from '../../src/store/redis/connection.ts'
import { createRedisStorage } from '../../src/store/redis/index.ts'
import { defaultRuntime, groupBy, span } from '../../src/support/index.ts'

export const PREFIX = 'fevm:1:314-0123456789abcdef:'
export const MINUTE = 60_000
/** For tests that are not about slowness, on a machine that may be loaded. */
export const PATIENT = { redisTimeoutMs: 20_000 }

export const bytes = (text: string) => new TextEncoder().encode(text)
export const hashOf = (seed: unknown): Hex => keccakHex(bytes(String(seed)))

/** A chain that has every block, and on which all of them are final. */
const LONG_BRANCH = { head: { height: 1e7 }, latest: { height: 1e7 - 1 }, canonical: async () => ({}) }

function epochsOf(kind, range, entries) {
  const byHeight = groupBy(entries, ({ height }) => height)
  const keysAt = (height) => byHeight.get(height)?.map(({ key }) => key) ?? []
  return span(...range).map((height) => ({ height, hash: '0x01', parent: '0x01', keys: { [kind]: keysAt(height) } }))
}

/** Storage as one replica has it, closed when the test ends. */
export function useStorage(url: string, settings = PATIENT) {
  const connection = connectRedis(url)
  onTestFinished(connection.close)
  const log = { debug: vi.fn(), info: vi.fn(), warn: vi.fn(), error: vi.fn() }
  const send = vi.spyOn(connection, 'send')
  const storage = createRedisStorage(
    async () => PREFIX,
    settings,
    { ...defaultRuntime, log },
    () => connection,
  )
  const history = createRedisIndex(storage.redis, { indexWindow: 0, indexFrom: undefined })
  return {
    ...storage,
    history,
    log,
    send,
    write: (kind, range, entries) => history.put(epochsOf(kind, range, entries), LONG_BRANCH),
    search: (query, range) => history.search(query, range, LONG_BRANCH),
    find: async (hash) =>
      (await history.search({ kind: 'hashes', conditions: [[hash]] }, [0, 999], LONG_BRANCH)).heights,
  }
}
