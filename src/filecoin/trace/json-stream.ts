// A reader of JSON that is too large to hold, which hands its long arrays to reducers as they arrive.

/** Takes the place of one array, whose items it is given a few at a time. */
export interface ArrayReducer {
  /** `items` is the text of a JSON array. Throws if it is malformed. */
  add(items: string): void
  /** It takes its items one at a time. */
  singly?: boolean
  /** A quicker way for items that it knows: takes whole ones, each with its comma, and says where it stopped. */
  skip?(chunk: Uint8Array, from: number): number
  /** What stands in the document where the array was. */
  result(): unknown
}

/** In place of a reducer: the array is passed over unread, and null stands where it was. */
export const DROP = Symbol('drop')

/**
 * The keys whose arrays may be reduced, at any depth. An inner array is reduced before the one that holds it.
 * `buffered` gives the text so far of the items that this outer one has not been given yet.
 */
export type ArrayReducers = ReadonlyMap<string, (buffered: () => string) => ArrayReducer | typeof DROP | undefined>

export interface JsonReader {
  write(chunk: Uint8Array): void
  /** The text that is left. Whoever parses it and each reducer's items has checked all but the dropped arrays. */
  end(): string
}

interface OpenArray {
  reducer: ArrayReducer
  /** Where its bracket is in the kept bytes. */
  start: number
  depth: number
  /** Whether some of its items have been given to the reducer. */
  isCut: boolean
}

const BATCH_BYTES = 32 * 1024
const QUOTE = 0x22
const COMMA = 0x2c
const BACKSLASH = 0x5c
const [OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT] = [0x5b, 0x5d, 0x7b, 0x7d]
const KEY_OF_ARRAY = /^"(\w+)"\s*:\s*\[$/
const NO_ITEMS = /^\[\s*\]$/
const NONE = -1

const decoder = new TextDecoder()
const encoder = new TextEncoder()
const NULL = encoder.encode('null')

/** 1 for the bytes that `\w` matches. */
export const IS_WORD = Uint8Array.from({ length: 256 }, (_, byte) => Number(/\w/.test(String.fromCharCode(byte))))

/** Gives the position after the array's closing bracket, or undefined if that is in a later chunk. */
type FindArrayEnd = (chunk: Uint8Array, from: number) => number | undefined

/**
 * Finds the end of a JSON array whose opening bracket has been read. It goes from bracket to bracket with the
 * runtime's own search, and does not check what lies between them.
 */
function createArrayEndFinder(): FindArrayEnd {
  let depth = 1
  let inString = false
  let isEscaped = false

  /** A quote after a letter or digit can only close a string, so only what follows the last such quote is read. */
  function trackStrings(chunk: Uint8Array, from: number, to: number) {
    let at = to - 1
    while (at > from && !(chunk[at] === QUOTE && IS_WORD[chunk[at - 1] as number])) at--
    if (at > from) {
      inString = true
      isEscaped = false
    }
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

/**
 * Reads JSON as it arrives, in memory that does not grow with the reduced arrays. It only finds where their items end
 * and leaves the parsing to the runtime, which is several times quicker than a streaming parser in JavaScript.
 */
export function createJsonReader(reducers: ArrayReducers, batchBytes = BATCH_BYTES): JsonReader {
  const open: OpenArray[] = []
  let kept = new Uint8Array(4 * batchBytes)
  let length = 0
  let depth = 0
  let stringStart = NONE
  let inString = false
  let isEscaped = false
  let findDroppedEnd: FindArrayEnd | undefined

  function append(bytes: Uint8Array) {
    if (length + bytes.length > kept.length) {
      const larger = new Uint8Array(2 * (length + bytes.length))
      larger.set(kept.subarray(0, length))
      kept = larger
    }
    kept.set(bytes, length)
    length += bytes.length
  }

  const textFrom = (start: number) => decoder.decode(kept.subarray(start, length))
  const buffered = () => textFrom(open.at(-1)?.start ?? 0)

  function openArray() {
    const key = stringStart === NONE ? undefined : KEY_OF_ARRAY.exec(textFrom(stringStart))?.[1]
    const reducer = key === undefined ? undefined : reducers.get(key)?.(buffered)
    if (reducer === DROP) {
      length--
      append(NULL)
      findDroppedEnd = createArrayEndFinder()
      return
    }
    depth++
    if (reducer) open.push({ reducer, start: length - 1, depth, isCut: false })
  }

  function flush(array: OpenArray, isLast: boolean) {
    kept[length - 1] = CLOSE_ARRAY
    const items = textFrom(array.start)
    array.isCut ||= !isLast
    if (array.isCut && NO_ITEMS.test(items)) throw new SyntaxError('a comma in an array has no item beside it')
    array.reducer.add(items)
    length = isLast ? array.start : array.start + 1
    if (!isLast) return
    open.pop()
    append(encoder.encode(JSON.stringify(array.reducer.result())))
  }

  /** Goes to just after the next byte that needs acting on, and gives where that is. This is the hot loop. */
  function skim(chunk: Uint8Array, from: number): number {
    const array = open.at(-1)
    const arrayDepth = array?.depth ?? Number.NaN
    // An item that the last chunk cut is flushed at once, so that `skip` can take up again.
    const fullAt = from === 0 || array?.reducer.singly ? 0 : from + (array?.start ?? 0) + batchBytes - length
    for (let at = from; at < chunk.length; at++) {
      const byte = chunk[at]
      if (inString) {
        if (isEscaped) isEscaped = false
        else if (byte === QUOTE) inString = false
        else if (byte === BACKSLASH) isEscaped = true
      } else if (byte === QUOTE) {
        inString = true
        stringStart = length + at - from
      } else if (byte === OPEN_OBJECT) depth++
      else if (byte === CLOSE_OBJECT) depth--
      else if (byte === OPEN_ARRAY || byte === CLOSE_ARRAY) return at + 1
      else if (byte === COMMA && depth === arrayDepth && at >= fullAt) return at + 1
    }
    return NONE
  }

  function act(byte: number | undefined) {
    const array = open.at(-1)
    if (byte === OPEN_ARRAY) openArray()
    else if (array?.depth === depth) flush(array, byte === CLOSE_ARRAY)
    if (byte === CLOSE_ARRAY) depth--
    stringStart = NONE
  }

  function skipItems(chunk: Uint8Array, from: number): number {
    const array = open.at(-1)
    if (!array?.reducer.skip || length !== array.start + 1) return from
    const to = array.reducer.skip(chunk, from)
    array.isCut ||= to > from
    return to
  }

  return {
    write(chunk) {
      for (let from = 0; from < chunk.length; ) {
        if (findDroppedEnd) {
          const end = findDroppedEnd(chunk, from)
          if (end === undefined) return
          findDroppedEnd = undefined
          from = end
        }
        const to = skim(chunk, from)
        append(chunk.subarray(from, to === NONE ? undefined : to))
        if (to === NONE) return
        act(chunk[to - 1])
        from = skipItems(chunk, to)
      }
    },
    end() {
      if (open.length || findDroppedEnd) throw new SyntaxError('the JSON ends inside an array')
      return textFrom(0)
    },
  }
}
