import { onTestFinished, vi } from 'vitest'
import type { Hex } from '../../src/codec/bytes.ts'
import { keccakHex } from '../../src/codec/hash.ts'
import { createRedisIndex } from '../../src/indexer/redis/index.ts'
import { connectRedis } from '../../src/store/redis/connection.ts'
import { createRedisStorage } from '../../src/store/redis/index.ts'
import { defaultRuntime } from '../../src/support/index.ts'

export const PREFIX = 'fevm:1:314-0123456789abcdef:'
export const MINUTE = 60_000
/** For tests that are not about slowness, on a machine that may be loaded. */
export const PATIENT = { redisTimeoutMs: 20_000 }

export const bytes = (text: string) => new TextEncoder().encode(text)
export const hashOf = (seed: unknown): Hex => keccakHex(bytes(String(seed)))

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
  return { ...storage, ...createRedisIndex(storage.redis, { due: async () => 0 }), log, send }
}
