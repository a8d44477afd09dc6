const encoder = new TextEncoder()
const [OPENING, TOTAL, COMPUTE, STORAGE, TIME, CLOSING] = [
  encoder.encode('{"Name":"'),
  encoder.encode('","tg":'),
  encoder.encode(',"cg":'),
  encoder.encode(',"sg":'),
  encoder.encode(',"tt":'),
  encoder.encode('},'),
]
const ZERO = 0x30
const NO_MATCH = -1
/** Fewer digits than this, and sums below half of what a double holds, stay exact. */
const MAX_DIGITS = 15
const MAX_SUM = 2 ** 52

const IN_NAME = Uint8Array.from({ length: 256 }, (_, byte) => Number(/\w/.test(String.fromCharCode(byte))))

// Each of these takes and gives a position, or NO_MATCH.

function pastText(bytes: Uint8Array, at: number, text: Uint8Array): number {
  if (at < 0 || at + text.length > bytes.length) return NO_MATCH
  for (let i = 0; i < text.length; i++) if (bytes[at + i] !== text[i]) return NO_MATCH
  return at + text.length
}

function pastName(bytes: Uint8Array, at: number): number {
  if (at < 0) return NO_MATCH
  while (at < bytes.length && IN_NAME[bytes[at] as number]) at++
  return at
}

function pastNumber(bytes: Uint8Array, start: number): number {
  if (start < 0) return NO_MATCH
  let at = start
  while (at < bytes.length && ((bytes[at] as number) - ZERO) >>> 0 < 10) at++
  const digits = at - start
  return digits === 1 || (digits > 1 && digits <= MAX_DIGITS && bytes[start] !== ZERO) ? at : NO_MATCH
}

function numberAt(bytes: Uint8Array, start: number, end: number): number {
  let value = 0
  for (let at = start; at < end; at++) value = value * 10 + (bytes[at] as number) - ZERO
  return value
}

/**
 * Reads gas charges straight from the bytes, for as long as they are spelled just as Lotus and Forest spell them and a
 * comma follows. `notice` gets each one's name if it is among `names`, and else `other`.
 */
export function plainChargeReader(names: readonly string[], other: string) {
  const spellings = names.map((name) => ({ name, text: encoder.encode(name) }))

  function nameAt(bytes: Uint8Array, start: number, end: number): string {
    for (const { name, text } of spellings) {
      if (text.length === end - start && pastText(bytes, start, text) === end) return name
    }
    return other
  }

  return (bytes: Uint8Array, from: number, notice: (name: string) => void): { end: number; gas: number } => {
    let gas = 0
    while (gas < MAX_SUM) {
      const name = pastText(bytes, from, OPENING)
      const nameEnd = pastName(bytes, name)
      const total = pastText(bytes, nameEnd, TOTAL)
      const totalEnd = pastNumber(bytes, total)
      let at = pastNumber(bytes, pastText(bytes, totalEnd, COMPUTE))
      at = pastNumber(bytes, pastText(bytes, at, STORAGE))
      at = pastText(bytes, pastNumber(bytes, pastText(bytes, at, TIME)), CLOSING)
      if (at < 0) break
      gas += numberAt(bytes, total, totalEnd)
      notice(nameAt(bytes, name, nameEnd))
      from = at
    }
    return { end: from, gas }
  }
}
