import pLimit from 'p-limit'
import type { KeyPrefix } from '../store.ts'
import { BUCKETS, bucketOf, createBuckets, type Sighting } from './buckets.ts'
import { groupBy } from './group.ts'
import type { Ledger } from './ledger.ts'
import type { Link } from './link.ts'
import { type Range, union, without } from './ranges.ts'

/** Few, so that serving replicas do not queue behind a filling. */
const BUCKETS_AT_ONCE = 8

/** The filling of old history. Several processes may fill at once, and writing a range twice does no harm. */
export interface History {
  /** The parts of a range that some bucket lacks, because they were never filled or have been lost. */
  missing(range: Range): Promise<Range[]>
  /** The sightings must be every transaction in the range. */
  write(range: Range, sightings: readonly Sighting[]): Promise<void>
  /** Records that the range is whole, from when on a loss in it is an error. */
  promise(range: Range): Promise<void>
}

export function createHistory(link: Link, ledger: Ledger, keyPrefix: KeyPrefix): History {
  const buckets = createBuckets(link, keyPrefix)
  const inEach = <T>(work: (bucket: number) => Promise<T>) => pLimit(BUCKETS_AT_ONCE).map(BUCKETS, work)

  return {
    missing: async (range) => union((await inEach(buckets.covers)).flatMap((covers) => without([range], covers))),
    async write(range, sightings) {
      const byBucket = groupBy(sightings, ({ hash }) => bucketOf(hash))
      await inEach((bucket) => buckets.write(bucket, range, byBucket.get(bucket) ?? []))
    },
    promise: (range) => ledger.extend(link, range),
  }
}
