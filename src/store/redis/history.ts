import pLimit from 'p-limit'
import { type HeightRange, union, without } from '../../index/ranges.ts'
import { BUCKETS, bucketOf, createBuckets, type IndexEntry } from '../../index/redis/buckets.ts'
import type { KeyPrefix } from '../index.ts'
import type { RedisClient } from './client.ts'
import { groupBy } from './group.ts'
import type { FilledRanges } from './ledger.ts'

/** Few, so that serving replicas do not queue behind a filling. */
const BUCKETS_AT_ONCE = 8

/** The filling of old history. Several processes may fill at once, and writing a range twice does no harm. */
export interface History {
  /** The parts of a range that some bucket lacks, because they were never filled or have been lost. */
  missing(range: HeightRange): Promise<HeightRange[]>
  /** The entries must be every transaction in the range. */
  write(range: HeightRange, entries: readonly IndexEntry[]): Promise<void>
  /** Records that the range is whole, from when on a loss in it is an error. */
  markFilled(range: HeightRange): Promise<void>
}

export function createHistory(redis: RedisClient, filledRanges: FilledRanges, keyPrefix: KeyPrefix): History {
  const buckets = createBuckets(redis, keyPrefix)
  const inEach = <T>(work: (bucket: number) => Promise<T>) => pLimit(BUCKETS_AT_ONCE).map(BUCKETS, work)

  return {
    missing: async (range) => union((await inEach(buckets.covers)).flatMap((covers) => without([range], covers))),
    async write(range, entries) {
      const byBucket = groupBy(entries, ({ hash }) => bucketOf(hash))
      await inEach((bucket) => buckets.write(bucket, range, byBucket.get(bucket) ?? []))
    },
    markFilled: (range) => filledRanges.extend(redis, range),
  }
}
