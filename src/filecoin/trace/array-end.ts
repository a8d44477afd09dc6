const QUOTE = 0x22
const BACKSLASH = 0x5c
const OPEN_ARRAY = 0x5b
const CLOSE_ARRAY = 0x5d

/** 1 for the bytes that `\w` matches. */
export const IS_WORD = Uint8Array.from({ length: 256 }, (_, byte) => Number(/\w/.test(String.fromCharCode(byte))))

/** Gives the position after the array's closing bracket, or undefined if that is in a later chunk. */
export type FindArrayEnd = (chunk: Uint8Array, from: number) => number | undefined

/**
 * Finds the end of a JSON array whose opening bracket has been read. It goes from bracket to bracket with the
 * runtime's own search, and does not check what lies between them.
 */
export function createArrayEndFinder(): FindArrayEnd {
  let depth = 1
  let inString = false
  let isEscaped = false

  /** A quote after a letter or digit can only close a string, so only what follows the last such quote is read. */
  function trackStrings(chunk: Uint8Array, from: number, to: number) {
    let at = to - 1
    while (at > from && !(chunk[at] === QUOTE && IS_WORD[chunk[at - 1] as number])) at--
    if (at > from) [inString, isEscaped] = [true, false]
    for (at = Math.max(at, from); at < to; at++) {
      if (isEscaped) isEscaped = false
      else if (chunk[at] === QUOTE) inString = !inString
      else isEscaped = inString && chunk[at] === BACKSLASH
    }
  }

  return (chunk, from) => {
    function next(byte: number) {
      const at = chunk.indexOf(byte, from)
      return at < 0 ? chunk.length : at
    }
    let [opening, closing] = [next(OPEN_ARRAY), next(CLOSE_ARRAY)]
    for (;;) {
      const bracket = Math.min(opening, closing)
      trackStrings(chunk, from, bracket)
      if (bracket === chunk.length) return undefined
      from = bracket + 1
      if (!inString) depth += bracket === opening ? 1 : -1
      if (!depth) return from
      if (bracket === opening) opening = next(OPEN_ARRAY)
      else closing = next(CLOSE_ARRAY)
    }
  }
}
