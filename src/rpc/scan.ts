import { endOfString } from '../support/index.ts'

/** What one pass over a request's text tells, before JSON.parse spends time and memory on it. */
export interface Outline {
  /** The text without what is nested too deep. */
  text: string
  entries: number
  /** About how many values it holds, with an object counted as several. The scan ends when they are too many. */
  values: number
  /** For each entry, a numeric id as it was written, since JSON.parse may round or respell it. */
  ids: (string | undefined)[]
  isTooDeep: (true | undefined)[]
}

const QUOTE = 0x22
const COMMA = 0x2c
const COLON = 0x3a
const OPEN_LIST = 0x5b
const CLOSE_LIST = 0x5d
const OPEN_OBJECT = 0x7b
const CLOSE_OBJECT = 0x7d
/** An object is checked for every field that it might have. */
const OBJECT_WEIGHT = 8
/** An object with more members is a hash table, which is far slower to make and to read. */
const FEW_MEMBERS = 32
/** Of such a member. A body that is full of storage slots, as 32-byte words, stays within the limit. */
const MEMBER_WEIGHT = 6
const NUMERIC_ID = /"id"\s*:\s*(-?\d[\d.eE+-]*)/y

function endOfNested(text: string, start: number): number {
  for (let at = start, depth = 0; at < text.length; at++) {
    const code = text.charCodeAt(at)
    if (code === OPEN_LIST || code === OPEN_OBJECT) depth++
    else if (code === QUOTE) at = endOfString(text, at)
    else if ((code === CLOSE_LIST || code === CLOSE_OBJECT) && !--depth) return at
  }
  return text.length
}

/** It does not check that the text is JSON. `maxDepth` counts from a call's parameters. */
export function scan(text: string, maxDepth: number, maxValues: number): Outline {
  const outline: Outline = { text: '', entries: 1, values: 0, ids: [], isTooDeep: [] }
  const entryDepth = /^\s*\[/.test(text) ? 2 : 1
  const tooDeep = entryDepth + maxDepth + 1
  let depth = 0
  let keptFrom = 0
  /** How many each open object has so far, by its depth. */
  const members: number[] = []

  // JSON.parse gets no further than a bracket that closes nothing.
  for (let at = 0; at < text.length && depth >= 0 && outline.values <= maxValues; at++) {
    switch (text.charCodeAt(at)) {
      case QUOTE: {
        const end = endOfString(text, at)
        NUMERIC_ID.lastIndex = at
        const id = depth === entryDepth && end === at + 3 && NUMERIC_ID.exec(text)?.[1]
        if (id) outline.ids[outline.entries - 1] = id
        at = end
        break
      }
      case COMMA:
        outline.values++
        if (depth < entryDepth) outline.entries++
        break
      case COLON: {
        const count = (members[depth] ?? 0) + 1
        members[depth] = count
        if (count > FEW_MEMBERS) outline.values += MEMBER_WEIGHT - 1
        break
      }
      case OPEN_LIST:
      case OPEN_OBJECT:
        outline.values += text[at] === '{' ? OBJECT_WEIGHT : 1
        members[++depth] = 0
        if (depth < tooDeep) break
        outline.isTooDeep[outline.entries - 1] = true
        outline.text += `${text.slice(keptFrom, at)}null`
        at = endOfNested(text, at)
        keptFrom = at + 1
        depth--
        break
      case CLOSE_LIST:
      case CLOSE_OBJECT:
        depth--
    }
  }
  outline.text += text.slice(keptFrom)
  return outline
}
