import { text } from './setting.ts'

export const followSettings = {
  redis: text('Share the cache, the index, filters and rate limits through this Redis', 'URL', undefined),
}
