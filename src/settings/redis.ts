import { integer, text } from './setting.ts'

export const redisSettings = {
  redis: text('Share the cache, the index, filters and rate limits through this Redis', 'URL', undefined),
  redisTimeoutMs: integer('How long a read waits for Redis before it goes to the node', 250, { hint: 'MS' }),
}
