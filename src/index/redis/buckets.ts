import type { Hex } from '../../codec/bytes.ts'
import type { KeyPrefix, RedisClient } from '../../store/index.ts'
import { span } from '../../support/index.ts'
import type { HeightRange } from '../ranges.ts'

// Filled history is spread over Redis hashes by the start of each transaction's hash. A bucket's fields are lines of
// entries, and one more says which heights it covers: Redis loses a key whole, so that claim goes with the entries.

export const BUCKETS = span(0, 1023)
const ENTRY_BYTES = 8

/** Each field starts with a checksum. A bucket that is damaged in any way is deleted. */
const PRELUDE = `
local key = KEYS[1]
local function checksummed(field, body) return redis.sha1hex(field .. body):sub(1, 8) .. body end
local function read(field)
  local value = redis.pcall('HGET', key, field)
  if not value then return '' end
  if type(value) == 'table' and not value.err:find('WRONGTYPE') then error(value) end
  if type(value) == 'string' and value == checksummed(field, value:sub(9)) then return value:sub(9) end
end
local function open(fields)
  local lines, covers = {}, read('covers')
  local count, ranges = (covers or ''):match('^(%d+) (.*)$')
  local isSound = count and count + 1 == redis.call('HLEN', key)
  for _, field in ipairs(fields) do
    lines[field] = read(field)
    isSound = isSound and lines[field]
  end
  if isSound then return cjson.decode(ranges), lines, ranges end
  if covers ~= '' or redis.call('EXISTS', key) == 1 then redis.call('UNLINK', key) end
  return {}, {}, '[]'
end`

const READ = `${PRELUDE}
local _, lines, ranges = open(ARGV)
return {ranges, lines[ARGV[1] or ''] or ''}`

/** Reads every line, and so finds all damage. */
const AUDIT = `${PRELUDE}
local fields = redis.pcall('HKEYS', key)
local _, _, ranges = open(fields)
return ranges`

const WRITE = `${PRELUDE}
local from, to, fields = tonumber(ARGV[1]), tonumber(ARGV[2]), {}
for at = 3, #ARGV, 2 do fields[#fields + 1] = ARGV[at] end
local ranges, lines = open(fields)
for at, field in ipairs(fields) do
  local line, entry = lines[field] or '', ARGV[2 + 2 * at]
  if not line:find(entry, 1, true) then
    lines[field] = line .. entry
    redis.call('HSET', key, field, checksummed(field, lines[field]))
  end
end
local merged = {}
for _, range in ipairs(ranges) do
  if range[1] > to + 1 or range[2] < from - 1 then merged[#merged + 1] = range
  else from, to = math.min(from, range[1]), math.max(to, range[2]) end
end
merged[#merged + 1] = {from, to}
local count = redis.call('HLEN', key) - redis.call('HEXISTS', key, 'covers')
redis.call('HSET', key, 'covers', checksummed('covers', count .. ' ' .. cjson.encode(merged)))`

export interface IndexEntry {
  hash: Hex
  height: number
}

export const bucketOf = (hash: Hex): number => Number.parseInt(hash.slice(2, 5), 16) >> 2
const lineOf = (hash: Hex) => hash.slice(5, 8)
const tagOf = (hash: Hex) => Number.parseInt(hash.slice(8, 16), 16)

function encodeEntry({ hash, height }: IndexEntry): Uint8Array {
  const entry = new DataView(new ArrayBuffer(ENTRY_BYTES))
  entry.setUint32(0, tagOf(hash))
  entry.setUint32(4, height)
  return new Uint8Array(entry.buffer)
}

function heightsIn(line: Uint8Array, hash: Hex): number[] {
  const entries = new DataView(line.buffer, line.byteOffset, line.length)
  return span(0, line.length / ENTRY_BYTES - 1)
    .filter((at) => entries.getUint32(at * ENTRY_BYTES) === tagOf(hash))
    .map((at) => entries.getUint32(at * ENTRY_BYTES + 4))
}

const toRanges = (json: unknown): HeightRange[] => JSON.parse(new TextDecoder().decode(json as Uint8Array))

export function createBuckets(link: RedisClient, keyPrefix: KeyPrefix) {
  const keyOf = async (bucket: number) => [`${await keyPrefix()}index:bucket:${bucket}`]

  return {
    async find(hash: Hex): Promise<{ heights: number[]; covers: HeightRange[] }> {
      const [ranges, line] = (await link.run(READ, await keyOf(bucketOf(hash)), lineOf(hash))) as [unknown, Uint8Array]
      return { heights: heightsIn(line, hash), covers: toRanges(ranges) }
    },
    covers: async (bucket: number): Promise<HeightRange[]> => toRanges(await link.run(AUDIT, await keyOf(bucket))),
    /** The entries must be all that the bucket has in the range. */
    async write(bucket: number, range: HeightRange, found: readonly IndexEntry[]): Promise<void> {
      const entries = found.flatMap((entry) => [lineOf(entry.hash), encodeEntry(entry)])
      await link.run(WRITE, await keyOf(bucket), ...range, ...entries)
    },
  }
}
