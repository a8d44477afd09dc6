import rlp from 'rlp'
import { FormatError } from './error.ts'

export type Item = Uint8Array | Item[]

const EMPTY_STRING = 0x80
export const EMPTY_LIST = 0xc0
const LONGEST_SHORT = 55

/** Where the content of the item at `at` starts and ends. */
function bounds(bytes: Uint8Array, at: number): { start: number; end: number } {
  const first = bytes[at] ?? 0
  if (first < EMPTY_STRING) return { start: at, end: at + 1 }
  const length = first - (first < EMPTY_LIST ? EMPTY_STRING : EMPTY_LIST)
  if (length <= LONGEST_SHORT) return { start: at + 1, end: at + 1 + length }
  const start = at + 1 + length - LONGEST_SHORT
  return { start, end: start + bytes.subarray(at + 1, start).reduce((sum, byte) => sum * 256 + byte, 0) }
}

/**
 * Decodes a list of so many strings or empty lists. The outline is checked first, since the library
 * takes quadratic time over deep nesting or many items.
 */
export function decodeFlatList(bytes: Uint8Array, length: number): Item[] {
  const wrongShape = () => new FormatError(`rlp: expected a list of ${length} fields`)
  if ((bytes[0] ?? 0) < EMPTY_LIST) throw wrongShape()
  let count = 0
  for (let at = bounds(bytes, 0).start; at < bytes.length; at = bounds(bytes, at).end) {
    if (++count > length) throw wrongShape()
    if ((bytes[at] as number) > EMPTY_LIST) {
      throw new FormatError('Filecoin takes no access list with entries, nor any other nested rlp list')
    }
  }
  if (count < length) throw wrongShape()
  try {
    return rlp.decode(bytes) as Item[]
  } catch {
    throw new FormatError('rlp: malformed transaction')
  }
}
