// JSON as text, for what must not pass through JSON.parse, which rounds numbers above 2^53.

import { chunk } from 'es-toolkit'

/** A value that is written out as this text. */
export class RawJson {
  readonly text: string

  constructor(text: string) {
    this.text = text
  }
}

const BACKSLASH = 0x5c

/** Where the string that opens at `start` closes. */
export function endOfString(text: string, start: number): number {
  for (let end = text.indexOf('"', start + 1); end >= 0; end = text.indexOf('"', end + 1)) {
    let escapes = 0
    while (text.charCodeAt(end - 1 - escapes) === BACKSLASH) escapes++
    if (escapes % 2 === 0) return end
  }
  return text.length
}

/** The texts of a list's items, or of an object's keys and values in turn. Throws if the text is cut short. */
export function splitJson(text: string): string[] {
  const parts: string[] = []
  for (let at = 0, from = 0, depth = 0; at < text.length; at++) {
    const char = text[at]
    if (char === '"') at = endOfString(text, at)
    else if (char === '[' || char === '{') {
      if (++depth === 1) from = at + 1
    } else if (char === ']' || char === '}') {
      if (--depth === 0) return [...parts, text.slice(from, at).trim()].filter(Boolean)
    } else if (depth === 1 && (char === ',' || char === ':')) {
      parts.push(text.slice(from, at).trim())
      from = at + 1
    }
  }
  throw new SyntaxError('the JSON is cut short')
}

/** The texts of an object's values, by key. */
export function membersOf(text: string): Map<string, string> {
  const parts = splitJson(text)
  return new Map(chunk(parts, 2).map(([key = '', value = '']) => [JSON.parse(key), value]))
}

/** Whether JSON.parse can have rounded any number in what it gave. */
export const hasWideNumber = (json: unknown): boolean =>
  typeof json === 'number'
    ? Math.abs(json) > Number.MAX_SAFE_INTEGER
    : typeof json === 'object' && Object.values(json ?? {}).some(hasWideNumber)
