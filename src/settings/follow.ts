import { integer } from './setting.ts'

const MB = 1024 * 1024

export const followSettings = {
  filterTimeoutMs: integer('How long a filter lives without being polled', 900_000, { hint: 'MS' }),
  maxFilters: integer('The most filters in the store', 10_000),
  maxFiltersPerClient: integer('The most filters of one client', 1000),
  maxSocketsPerClient: integer('The most WebSockets of one client, for each process', 10_000),
  maxSubscriptions: integer('The most subscriptions on one WebSocket', 1000),
  maxSocketCalls: integer('The most calls in flight on one WebSocket', 5000),
  maxSocketBufferBytes: integer('The most unsent data on a WebSocket before it is closed', 32 * MB, { hint: 'BYTES' }),
  pingMs: integer('How often WebSockets are pinged; one that stays silent that long is dropped', 30_000, {
    hint: 'MS',
  }),
}
