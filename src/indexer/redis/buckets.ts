import { createLimiter } from '../../limits/index.ts'
import type { RedisClient } from '../../store/index.ts'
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

interface Layout {
  slices: number
  /** The epochs in a segment. */
  epochs: number
  /** An entry is so many bytes of its key, and then its height within the segment. */
  tagBytes: number
  heightBytes: number
  name(slice: number, segment: number): string
}

function layoutOf(kind: Kind): Layout {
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

const READ = `${PRELUDE}
local buckets = {}
for at, key in ipairs(KEYS) do buckets[at] = {open(key, ARGV)} end
return buckets`

/** The bytes of each bucket's longest line among those named. */
const MEASURE = `
local sizes = {}
for at, key in ipairs(KEYS) do
  sizes[at] = 0
  for _, field in ipairs(ARGV) do sizes[at] = math.max(sizes[at], tonumber(redis.pcall('HSTRLEN', key, field)) or 0) end
end
return sizes`

/** Reads every line, and so finds all damage. */
const AUDIT = `${PRELUDE}
return {{open(KEYS[1], redis.pcall('HKEYS', KEYS[1])), {}}}`

const WRITE = `${PRELUDE}
local key, from, to, fields = KEYS[1], tonumber(ARGV[1]), tonumber(ARGV[2]), {}
for at = 3, #ARGV, 2 do fields[#fields + 1] = ARGV[at] end
local ranges, lines = open(key, fields)
local merged = {}
for _, range in ipairs(cjson.decode(ranges)) do
  if range[1] <= tonumber(ARGV[1]) and range[2] >= tonumber(ARGV[2]) then return end
  if range[1] > to + 1 or range[2] < from - 1 then merged[#merged + 1] = range
  else from, to = math.min(from, range[1]), math.max(to, range[2]) end
end
merged[#merged + 1] = {from, to}
for at, field in ipairs(fields) do
  redis.call('HSET', key, field, checksummed(field, (lines[at] or '') .. ARGV[2 + 2 * at]))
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
const tagOf = (key: Key, { tagBytes }: Layout) => Number.parseInt(key.slice(8, 8 + 2 * tagBytes), 16)

const segmentsOf = ([from, to]: HeightRange, { epochs }: Layout) =>
  span(Math.floor(from / epochs), Math.floor(to / epochs))
const rangeOf = (segment: number, { epochs }: Layout): HeightRange => [segment * epochs, (segment + 1) * epochs - 1]

function encodeLine(entries: readonly IndexEntry[], layout: Layout): Uint8Array {
  const line = new Uint8Array(entries.length * (layout.tagBytes + layout.heightBytes))
  let at = 0
  function put(value: number, bytes: number) {
    while (bytes--) line[at++] = value >>> (8 * bytes)
  }
  for (const { key, height } of entries) {
    put(tagOf(key, layout), layout.tagBytes)
    put(height % layout.epochs, layout.heightBytes)
  }
  return line
}

/** The heights, within their segment, of the entries that have one of the tags. */
function decodeLine(line: Uint8Array, tags: readonly number[], { tagBytes, heightBytes }: Layout): number[] {
  const heights = []
  let at = 0
  function take(bytes: number) {
    let value = 0
    while (bytes--) value = value * 256 + (line[at++] as number)
    return value
  }
  while (at < line.length) {
    if (tags.includes(take(tagBytes))) heights.push(take(heightBytes))
    else at += heightBytes
  }
  return heights
}

type Bucket = [covers: Uint8Array, lines: Uint8Array[]]

const decoder = new TextDecoder()
const coversOf = ([json]: Bucket): HeightRange[] => JSON.parse(decoder.decode(json))

/** Few, so that serving replicas do not queue behind a filling. */
const SLICES_AT_ONCE = 8
/** The most hints in a segment that are let through without reading a long line. */
const FEW_HINTS = 16

export interface Buckets {
  search(query: Query, range: HeightRange): Promise<Candidates>
  /** What every slice has of a range. `isThorough` also looks for damage, which takes reading them whole. */
  coverage(kind: Kind, range: HeightRange, isThorough?: boolean): Promise<HeightRange[]>
  /** The entries must be all that the kind has in the range, whose epochs must be final. */
  write(kind: Kind, range: HeightRange, entries: readonly IndexEntry[]): Promise<void>
}

export function createBuckets(redis: RedisClient, prefix: string): Buckets {
  async function run<T = Bucket>(
    script: string,
    kind: Kind,
    slice: number,
    segments: number[],
    args: (string | number | Uint8Array)[],
  ) {
    const keys = segments.map((segment) => `${prefix}${layoutOf(kind).name(slice, segment)}`)
    return (await redis.run(script, keys, ...args)) as T[]
  }

  const inEachSlice = <T>(kind: Kind, work: (slice: number) => Promise<T>) => {
    const { run } = createLimiter(SLICES_AT_ONCE)
    return Promise.all(span(0, layoutOf(kind).slices - 1).map((slice) => run(() => work(slice))))
  }

  /** What some segments lack, and where in them any of the keys is. The keys are of one slice. */
  async function readSlice(kind: Kind, slice: number, segments: number[], keys: readonly Key[]) {
    const layout = layoutOf(kind)
    const lines = groupBy(keys, lineOf)
    const tags = [...lines.values()].map((own) => own.map((key) => tagOf(key, layout)))
    const buckets = await run(READ, kind, slice, segments, [...lines.keys()])
    return buckets.map((bucket, at) => {
      const range = rangeOf(segments[at] as number, layout)
      const offsets = bucket[1].flatMap((line, index) => decodeLine(line, tags[index] ?? [], layout))
      return { gaps: without([range], coversOf(bucket)), heights: offsets.map((offset) => range[0] + offset) }
    })
  }

  /**
   * The segments in which a condition is not worth reading. A key that is in most epochs, as Transfer's signature is,
   * has a long line and would rule out few of a few hints.
   */
  async function needless(kind: Kind, slices: Map<number, Key[]>, hints: Map<number, number[]>): Promise<number[]> {
    const { epochs, tagBytes, heightBytes } = layoutOf(kind)
    const segments = [...hints].flatMap(([segment, { length }]) => (length <= FEW_HINTS ? segment : []))
    if (!segments.length) return []
    const measure = ([slice, keys]: [number, Key[]]) => run<number>(MEASURE, kind, slice, segments, keys.map(lineOf))
    const sizes = await Promise.all([...slices].map(measure))
    return segments.filter((_, at) => sizes.some((own) => (own[at] ?? 0) > (epochs / 2) * (tagBytes + heightBytes)))
  }

  /** Each condition is read only in the segments where those before it have left something. */
  async function search({ kind, conditions }: Query, range: HeightRange): Promise<Candidates> {
    const layout = layoutOf(kind)
    let gaps: HeightRange[] = []
    let heights: Set<number> | undefined
    for (const keys of conditions) {
      const slices = keys.length ? groupBy(keys, (key) => sliceOf(kind, key)) : new Map([[0, []]])
      const hints = groupBy([...(heights ?? [])], (height) => Math.floor(height / layout.epochs))
      const skipped = await needless(kind, slices, hints)
      const segments = heights ? [...hints.keys()].filter((at) => !skipped.includes(at)) : segmentsOf(range, layout)
      if (!segments.length) continue
      const read = (await Promise.all([...slices].map(([slice, own]) => readSlice(kind, slice, segments, own)))).flat()
      gaps = union([...gaps, ...read.flatMap((bucket) => bucket.gaps)])
      const isLeft = (height: number) => heights?.has(height) ?? includes([range], height)
      const unchecked = skipped.flatMap((segment) => hints.get(segment) ?? [])
      heights = new Set(read.flatMap((bucket) => bucket.heights.filter(isLeft)).concat(unchecked))
    }
    const covered = without([range], gaps)
    return { covered, heights: [...(heights ?? [])].filter((height) => includes(covered, height)) }
  }

  async function coverage(kind: Kind, range: HeightRange, isThorough = false): Promise<HeightRange[]> {
    if (range[0] > range[1]) return []
    const segments = segmentsOf(range, layoutOf(kind))
    const gaps = await inEachSlice(kind, async (slice) => {
      const buckets: Bucket[] = []
      if (!isThorough) buckets.push(...(await run(READ, kind, slice, segments, [])))
      else for (const segment of segments) buckets.push(...(await run(AUDIT, kind, slice, [segment], [])))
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
        await run(WRITE, kind, slice, [segment], [...part.flat(), ...fields])
      }
    })
  }

  return { search, coverage, write }
}
