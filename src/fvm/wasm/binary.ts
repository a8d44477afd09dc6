// As much of WebAssembly's binary format as metering needs.

import { FormatError } from '../../codec/error.ts'

export const OP = {
  unreachable: 0x00,
  nop: 0x01,
  block: 0x02,
  loop: 0x03,
  if: 0x04,
  else: 0x05,
  end: 0x0b,
  br: 0x0c,
  brIf: 0x0d,
  brTable: 0x0e,
  return: 0x0f,
  call: 0x10,
  callIndirect: 0x11,
  drop: 0x1a,
  localGet: 0x20,
  globalGet: 0x23,
  globalSet: 0x24,
  i32Load: 0x28,
  i32Load8U: 0x2d,
  memorySize: 0x3f,
  memoryGrow: 0x40,
  i32Const: 0x41,
  i64Const: 0x42,
  i32GtU: 0x4b,
  i64LtS: 0x53,
  i32Add: 0x6a,
  i32Sub: 0x6b,
  i32Shl: 0x74,
  i64Sub: 0x7d,
  i64Mul: 0x7e,
  i64ExtendI32U: 0xad,
  memoryCopy: 0xfc0a,
  memoryFill: 0xfc0b,
} as const

export const TYPE = { i32: 0x7f, i64: 0x7e, none: 0x40, function: 0x60 } as const
export const SECTION = {
  custom: 0,
  type: 1,
  import: 2,
  function: 3,
  global: 6,
  export: 7,
  start: 8,
  element: 9,
  code: 10,
}
export const EXTERNAL = { function: 0, global: 3 } as const

export class Reader {
  at = 0
  readonly bytes: Uint8Array

  constructor(bytes: Uint8Array) {
    this.bytes = bytes
  }

  get isDone(): boolean {
    return this.at >= this.bytes.length
  }

  byte(): number {
    if (this.isDone) throw new FormatError('the Wasm module is cut short')
    return this.bytes[this.at++] as number
  }

  /** LEB128. Only a signed number's length is right, and its value if it is not negative. */
  number(): number {
    let value = 0
    for (let scale = 1; ; scale *= 128) {
      const byte = this.byte()
      value += (byte & 0x7f) * scale
      if (byte < 0x80) return value
    }
  }

  /** Bytes that follow their length. */
  sized(): Uint8Array {
    const length = this.number()
    this.at += length
    return this.bytes.subarray(this.at - length, this.at)
  }

  list<T>(item: (reader: Reader) => T): T[] {
    return Array.from({ length: this.number() }, () => item(this))
  }
}

export function unsigned(value: number): number[] {
  return value < 0x80 ? [value] : [0x80 | (value % 128), ...unsigned(Math.floor(value / 128))]
}

/** The signed encoding of a number that is not negative. */
export function signed(value: number): number[] {
  return value < 0x40 ? [value] : [0x80 | (value % 128), ...signed(Math.floor(value / 128))]
}

export type Chunk = ArrayLike<number>

/** There may be more chunks than a function can take as arguments. */
export function join(chunks: readonly Chunk[]): Uint8Array {
  const joined = new Uint8Array(chunks.reduce((sum, { length }) => sum + length, 0))
  let at = 0
  for (const chunk of chunks) {
    joined.set(chunk, at)
    at += chunk.length
  }
  return joined
}

export const sized = (bytes: Chunk): Uint8Array => join([unsigned(bytes.length), bytes])
export const list = (items: readonly Chunk[]): Uint8Array => join([unsigned(items.length), ...items])

export interface WasmInstruction {
  opcode: number
  start: number
  end: number
  /** Its first immediate. For br_table, the default target. */
  argument: number
  /** The other targets of br_table. */
  targets: readonly number[]
  /** Its effect on the stack, unless it is a control instruction. */
  pops: number
  pushes: number
}

/** The last opcode of each range, how many LEB128 immediates follow, and the effect on the stack. */
const RANGES: [last: number, immediates: number, pops: number, pushes: number][] = [
  [OP.nop, 0, 0, 0],
  [OP.if, 1, 0, 0],
  [OP.else, 0, 0, 0],
  [0x0a, -1, 0, 0],
  [OP.end, 0, 0, 0],
  [OP.brTable, 1, 0, 0],
  [OP.return, 0, 0, 0],
  [OP.call, 1, 0, 0],
  [OP.callIndirect, 2, 0, 0],
  [0x19, -1, 0, 0],
  [OP.drop, 0, 1, 0],
  [0x1b, 0, 3, 1], // select
  [0x1f, -1, 0, 0],
  [OP.localGet, 1, 0, 1],
  [0x21, 1, 1, 0], // local.set
  [0x22, 1, 1, 1], // local.tee
  [OP.globalGet, 1, 0, 1],
  [OP.globalSet, 1, 1, 0],
  [0x27, -1, 0, 0],
  [0x35, 2, 1, 1], // loads
  [0x3e, 2, 2, 0], // stores
  [OP.memorySize, 1, 0, 1],
  [OP.memoryGrow, 1, 1, 1],
  [OP.i64Const, 1, 0, 1],
  [0x44, 0, 0, 1], // float constants
  [0x45, 0, 1, 1], // i32.eqz
  [0x4f, 0, 2, 1], // i32 comparisons
  [0x50, 0, 1, 1], // i64.eqz
  [0x66, 0, 2, 1], // other comparisons
  [0x69, 0, 1, 1], // unary and binary operations of i32, i64, f32 and f64
  [0x78, 0, 2, 1],
  [0x7b, 0, 1, 1],
  [0x8a, 0, 2, 1],
  [0x91, 0, 1, 1],
  [0x98, 0, 2, 1],
  [0x9f, 0, 1, 1],
  [0xa6, 0, 2, 1],
  [0xc4, 0, 1, 1], // conversions
  [0xfbff, -1, 0, 0],
  [0xfc07, 0, 1, 1], // saturating conversions
  [0xfc09, -1, 0, 0],
  [OP.memoryCopy, 2, 3, 0],
  [OP.memoryFill, 1, 3, 0],
]

const PREFIX = 0xfc
const rangeOf = (opcode: number) => RANGES.find(([last]) => opcode <= last)
const BY_FIRST_BYTE = Array.from({ length: PREFIX }, (_, opcode) => rangeOf(opcode))
const FLOAT_BYTES: Record<number, number> = { 67: 4, 68: 8 }
const NO_TARGETS: number[] = []

/** It refuses what no built-in actor uses: instructions that change tables and segments, and those that the FVM bars. */
export function readInstruction(reader: Reader): WasmInstruction {
  const start = reader.at
  const first = reader.byte()
  const opcode = first === PREFIX ? (PREFIX << 8) + reader.number() : first
  const [, immediates = -1, pops = 0, pushes = 0] = BY_FIRST_BYTE[opcode] ?? rangeOf(opcode) ?? []
  if (immediates < 0) throw new FormatError(`the Wasm instruction 0x${opcode.toString(16)} cannot be metered`)
  const targets = opcode === OP.brTable ? reader.list(() => reader.number()) : NO_TARGETS
  const argument = immediates ? reader.number() : 0
  if (immediates > 1) reader.number()
  reader.at += FLOAT_BYTES[opcode] ?? 0
  return { opcode, start, end: reader.at, argument, targets, pops, pushes }
}
