import { intersection, mapAsync, uniq } from 'es-toolkit'
import { fromHex } from '../../codec/bytes.ts'
import type { RedisArgument, RedisClient } from '../../store/index.ts'
import { groupBy, span } from '../../support/index.ts'
import { KINDS, type Kind } from '../kinds.ts'
import { common, type HeightRange, includes, union, without } from '../ranges.ts'
import type { Candidates, Key, Query } from '../store.ts'

// History is spread over buckets: Redis hashes, each for one kind, one slice of its keys and one segment of the chain.
// A bucket's fields are lines of entries, and one more says which heights it covers: Redis loses a key whole, so that
// claim goes with the entries.
// A key's first 3 hex digits choose the slice, and the next 3 the line. Each field starts with 8 hex digits of the SHA-1
// of its name and content. The field `covers` holds the number of lines, and the ranges.

export const SEGMENT = 2 ** 16

interface BucketLayout {
  slices: number
  /** The epochs in a segment. */
  epochs: number
  /** An entry is so many bytes of its key, and then its height within the segment. */
  tagBytes: number
  heightBytes: number
  name(slice: number, segment: number): string
}

function layoutOf(kind: Kind): BucketLayout {
  const { source, slices } = KINDS[kind]
  // A hash is in one epoch and is looked for in all, so one segment holds the whole chain.
  if (source === 'hashes') {
    const name = (slice: number) => `${kind === 'hashes' ? 'bucket' : kind}:${slice}`
    return { slices, epochs: 2 ** 32, tagBytes: 4, heightBytes: 4, name }
  }
  // Other keys recur, and segments keep their lines short. The braces let one command read a slice in a cluster.
  const name = (slice: number, segment: number) => `{${kind}:${slice}}:${segment}`
  return { slices, epochs: SEGMENT, tagBytes: 3, heightBytes: 2, name }
}

const LINES_PER_BUCKET = 0x1000
const LINE_BYTES = 55

/** About what so many keys take of Redis's memory. Its allocator adds a fifth, and few hashes have a line each. */
export function bytesFor(kind: Kind, keys: number): number {
  const { slices, tagBytes, heightBytes } = layoutOf(kind)
  const most = slices * LINES_PER_BUCKET
  const lines = most * (1 - Math.exp(-keys / most))
  return 1.2 * keys * (tagBytes + heightBytes) + lines * LINE_BYTES
}

/** Each field starts with a checksum. A bucket that is damaged in any way is deleted. */
const PRELUDE = `
local function checksummed(field, body) return redis.sha1hex(field .. body):sub(1, 8) .. body end
local function read(key, field)
  local value = redis.pcall('HGET', key, field)
  if not value then return '' end
  if type(value) == 'table' and not value.err:find('WRONGTYPE') then error(value) end
  if type(value) == 'string' and value == checksummed(field, value:sub(9)) then return value:sub(9) end
end
local function open(key, fields)
  local lines, covers = {}, read(key, 'covers')
  local count, ranges = (covers or ''):match('^(%d+) (.*)$')
  local isSound = count and count + 1 == redis.call('HLEN', key)
  for at, field in ipairs(fields) do
    lines[at] = isSound and read(key, field)
    isSound = lines[at]
  end
  if isSound then return ranges, lines end
  if covers ~= '' or redis.call('EXISTS', key) == 1 then redis.call('UNLINK', key) end
  return '[]', {}
end`

/** ARGV[1] is the most bytes of a line that are worth reading. A bucket with a longer one gives nil. */
const READ = `${PRELUDE}
local buckets, fields = {}, {unpack(ARGV, 2)}
for at, key in ipairs(KEYS) do
  local longest = 0
  for _, field in ipairs(fields) do longest = math.max(longest, tonumber(redis.pcall('HSTRLEN', key, field)) or 0) end
  buckets[at] = longest <= tonumber(ARGV[1]) and {open(key, fields)}
end
return buckets`

/** Reads every line, and so finds all damage. */
const AUDIT = `${PRELUDE}
return {{open(KEYS[1], redis.pcall('HKEYS', KEYS[1])), {}}}`

/** A range that is covered already may gain entries, but gets none twice from the same write. */
const WRITE = `${PRELUDE}
local key, from, to, fields = KEYS[1], tonumber(ARGV[1]), tonumber(ARGV[2]), {}
for at = 3, #ARGV, 2 do fields[#fields + 1] = ARGV[at] end
local ranges, lines = open(key, fields)
local merged, isCovered = {}, false
for _, range in ipairs(cjson.decode(ranges)) do
  isCovered = isCovered or (range[1] <= from and range[2] >= to)
  if range[1] > to + 1 or range[2] < from - 1 then merged[#merged + 1] = range
  else from, to = math.min(from, range[1]), math.max(to, range[2]) end
end
merged[#merged + 1] = {from, to}
for at, field in ipairs(fields) do
  local line, entries = lines[at] or '', ARGV[2 + 2 * at]
  local isThere = isCovered and line:find(entries, 1, true)
  if not isThere then redis.call('HSET', key, field, checksummed(field, line .. entries)) end
end
local count = redis.call('HLEN', key) - redis.call('HEXISTS', key, 'covers')
redis.call('HSET', key, 'covers', checksummed('covers', count .. ' ' .. cjson.encode(merged)))`

export interface IndexEntry {
  key: Key
  height: number
}

export const sliceOf = (kind: Kind, key: Key): number =>
  Math.floor((Number.parseInt(key.slice(2, 5), 16) * KINDS[kind].slices) / 0x1000)
const lineOf = (key: Key) => key.slice(5, 8)
const tagOf = (key: Key, { tagBytes }: BucketLayout) => Number.parseInt(key.slice(8, 8 + 2 * tagBytes), 16)

const segmentsOf = ([from, to]: HeightRange, { epochs }: BucketLayout) =>
  span(Math.floor(from / epochs), Math.floor(to / epochs))
const rangeOf = (segment: number, { epochs }: BucketLayout): HeightRange => [
  segment * epochs,
  (segment + 1) * epochs - 1,
]

function encodeLine(entries: readonly IndexEntry[], { tagBytes, heightBytes, epochs }: BucketLayout): Uint8Array {
  const offsetOf = (height: number) => (height % epochs).toString(16).padStart(2 * heightBytes, '0')
  return fromHex(`0x${entries.map(({ key, height }) => key.slice(8, 8 + 2 * tagBytes) + offsetOf(height)).join('')}`)
}

/** The heights, within their segment, of the entries that have one of the tags. */
function decodeLine(
  line: Uint8Array,
  tags: readonly number[],
  { tagBytes, heightBytes, epochs }: BucketLayout,
): number[] {
  const view = new DataView(line.buffer, line.byteOffset, line.length)
  const heights = []
  for (let at = 0; at < line.length; at += tagBytes + heightBytes) {
    const tag = view.getUint32(at) >>> (8 * (4 - tagBytes))
    if (tags.includes(tag)) heights.push(view.getUint32(at + tagBytes + heightBytes - 4) % epochs)
  }
  return heights
}

type StoredBucket = [covers: Uint8Array, lines: Uint8Array[]]

const decoder = new TextDecoder()
const coversOf = (bucket: StoredBucket | null): HeightRange[] => (bucket ? JSON.parse(decoder.decode(bucket[0])) : [])

/** Few, so that serving replicas do not queue behind a filling. */
const A_FEW_AT_ONCE = { concurrency: 8 }
/** A key that is in most epochs, as Transfer's signature is, has a long line and would rule out few of a few hints. */
const LONG_LINE = { bytes: (5 * SEGMENT) / 2, fewHintsPerSegment: 16 }
const ANY_LENGTH = 2 ** 32

const inEachSlice = <T>(kind: Kind, work: (slice: number) => Promise<T>) =>
  mapAsync(span(0, KINDS[kind].slices - 1), work, A_FEW_AT_ONCE)

export interface Buckets {
  search(query: Query, range: HeightRange): Promise<Candidates>
  /** What every slice has of a range. `isThorough` also looks for damage, which takes reading them whole. */
  coverage(kind: Kind, range: HeightRange, isThorough?: boolean): Promise<HeightRange[]>
  /** The entries must be all that the kind has in the range, whose epochs must be final. */
  write(kind: Kind, range: HeightRange, entries: readonly IndexEntry[]): Promise<void>
}

export function createBuckets(redis: RedisClient, prefix: string): Buckets {
  async function run(script: string, kind: Kind, slice: number, segments: number[], ...args: RedisArgument[]) {
    const keys = segments.map((segment) => `${prefix}${layoutOf(kind).name(slice, segment)}`)
    return (await redis.run(script, keys, ...args)) as (StoredBucket | null)[]
  }

  /** What the segments lack, and which of their epochs may have one of the keys. The keys are of one slice. */
  async function readSlice(kind: Kind, slice: number, keys: readonly Key[], segments: number[], hints?: number[]) {
    const layout = layoutOf(kind)
    const lines = groupBy(keys, lineOf)
    const tags = [...lines.values()].map((own) => own.map((key) => tagOf(key, layout)))
    const areFew = hints && hints.length <= LONG_LINE.fewHintsPerSegment * segments.length
    const buckets = await run(READ, kind, slice, segments, areFew ? LONG_LINE.bytes : ANY_LENGTH, ...lines.keys())
    return buckets.map((bucket, at) => {
      const range = rangeOf(segments[at] as number, layout)
      if (!bucket) return { gaps: [], heights: hints?.filter((height) => includes([range], height)) ?? [] }
      const offsets = bucket[1].flatMap((line, index) => decodeLine(line, tags[index] ?? [], layout))
      return { gaps: without([range], coversOf(bucket)), heights: offsets.map((offset) => range[0] + offset) }
    })
  }

  /** Each condition is read only in the segments where those before it have left something. */
  async function search({ kind, conditions }: Query, range: HeightRange): Promise<Candidates> {
    const layout = layoutOf(kind)
    let segments = segmentsOf(range, layout)
    let covered = [range]
    let hints: number[] | undefined
    for (const keys of conditions) {
      if (!segments.length) break
      const slices = keys.length ? groupBy(keys, (key) => sliceOf(kind, key)) : new Map([[0, []]])
      const reads = [...slices].map(([slice, own]) => readSlice(kind, slice, own, segments, hints))
      const buckets = (await Promise.all(reads)).flat()
      covered = without(covered, union(buckets.flatMap(({ gaps }) => gaps)))
      const found = uniq(buckets.flatMap(({ heights }) => heights)).filter((height) => includes(covered, height))
      hints = hints ? intersection(found, hints) : found
      segments = uniq(hints.map((height) => Math.floor(height / layout.epochs)))
    }
    return { covered, heights: hints ?? [] }
  }

  async function coverage(kind: Kind, range: HeightRange, isThorough = false): Promise<HeightRange[]> {
    if (range[0] > range[1]) return []
    const segments = segmentsOf(range, layoutOf(kind))
    const gaps = await inEachSlice(kind, async (slice) => {
      const buckets = isThorough ? [] : await run(READ, kind, slice, segments, ANY_LENGTH)
      // One at a time, since Redis serves nobody else while a script runs.
      if (isThorough) for (const segment of segments) buckets.push(...(await run(AUDIT, kind, slice, [segment])))
      return without([range], union(buckets.flatMap(coversOf)))
    })
    return without([range], union(gaps.flat()))
  }

  async function write(kind: Kind, range: HeightRange, entries: readonly IndexEntry[]): Promise<void> {
    const layout = layoutOf(kind)
    const bySlice = groupBy(entries, ({ key }) => sliceOf(kind, key))
    await inEachSlice(kind, async (slice) => {
      for (const segment of segmentsOf(range, layout)) {
        const part = common([range], [rangeOf(segment, layout)])
        const own = (bySlice.get(slice) ?? []).filter(({ height }) => includes(part, height))
        const lines = [...groupBy(own, ({ key }) => lineOf(key))]
        const fields = lines.flatMap(([line, inLine]) => [line, encodeLine(inLine, layout)])
        await run(WRITE, kind, slice, [segment], ...part.flat(), ...fields)
      }
    })
  }

  return { search, coverage, write }
}
