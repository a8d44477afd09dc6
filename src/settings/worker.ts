import { integer } from './setting.ts'

export const workerSettings = {
  subrequests: integer('On Workers: the subrequests that one request may make; 50 on the free plan', 1000, { min: 10 }),
  shards: integer('On Workers: the Durable Objects that the shared store is spread over', 4, { max: 64 }),
  shardMb: integer('On Workers: the bound of the cache in each of those objects', 256, { max: 8000, hint: 'MB' }),
}
