// Rewrites an actor so that it counts gas and stack as the FVM's two passes make it, and so that an instance can be
// used again: memory cannot shrink, so the size that the actor sees is a global.

import { FormatError } from '../../codec/error.ts'
import { LIMIT, PAGE_BYTES, WASM_PRICE } from '../prices.ts'
import {
  type Chunk,
  EXTERNAL,
  join,
  list,
  OP,
  Reader,
  readInstruction,
  SECTION,
  signed,
  sized,
  TYPE,
  unsigned,
  type WasmInstruction,
} from './binary.ts'
import { type FunctionType, meteredRuns, stackHeight } from './costs.ts'

const HEADER_BYTES = 8
const MINUS_ONE = 0x7f
const FREE = new Set<number>([OP.nop, OP.block, OP.loop, OP.unreachable, OP.return, OP.else, OP.end, OP.drop])

/** The price of each unit of the operand on top of the stack. */
const UNIT_PRICES: Record<number, number> = {
  [OP.memoryGrow]: WASM_PRICE.memoryByte * PAGE_BYTES,
  [OP.memoryCopy]: WASM_PRICE.memoryByte,
  [OP.memoryFill]: WASM_PRICE.memoryByte,
}

/** The FVM counts the stack around a call with twelve more instructions, and they are paid for too. */
const COUNTED_CALL_PRICE = 13 * WASM_PRICE.instruction

/** The globals that are added and exported: milligas left, stack in use, pages of memory and their bound, EVM steps. */
const GLOBALS = { gas: TYPE.i64, stack: TYPE.i32, pages: TYPE.i32, maxPages: TYPE.i32, steps: TYPE.i32 }
export type AddedGlobal = keyof typeof GLOBALS

function parse(wasm: Uint8Array) {
  const sections = new Map<number, Uint8Array>()
  for (const reader = new Reader(wasm.subarray(HEADER_BYTES)); !reader.isDone; ) {
    sections.set(reader.byte(), reader.sized())
  }
  sections.delete(SECTION.custom)
  const required = [SECTION.type, SECTION.function, SECTION.global, SECTION.export, SECTION.code]
  if (sections.has(SECTION.start) || !required.every((id) => sections.has(id))) {
    throw new FormatError('the Wasm module is not laid out as an actor is')
  }

  const items = <T>(id: number, item: (reader: Reader) => T) => new Reader(sections.get(id) ?? list([])).list(item)

  function readConstant(reader: Reader) {
    while (readInstruction(reader).opcode !== OP.end);
  }

  const imports = items(SECTION.import, (reader) => {
    reader.sized()
    reader.sized()
    if (reader.byte() !== EXTERNAL.function) throw new FormatError('an actor may import only functions')
    return reader.number()
  })
  return {
    sections,
    importCount: imports.length,
    typeOfFunction: [...imports, ...items(SECTION.function, (reader) => reader.number())],
    types: items(SECTION.type, (reader): FunctionType => {
      reader.byte()
      return { params: reader.sized().length, results: reader.sized().length }
    }),
    globals: items(SECTION.global, (reader) => {
      reader.byte()
      const isMutable = reader.byte() === 1
      readConstant(reader)
      return { isMutable }
    }),
    exports: items(SECTION.export, (reader) => ({ name: reader.sized(), kind: reader.byte(), index: reader.number() })),
    elements: items(SECTION.element, (reader) => {
      const start = reader.at
      if (reader.byte()) throw new FormatError("an actor's table is filled by plain segments only")
      readConstant(reader)
      return { head: reader.bytes.subarray(start, reader.at), functions: reader.list(() => reader.number()) }
    }),
    bodies: items(SECTION.code, (reader) => reader.sized()),
  }
}

function parseBody(body: Uint8Array) {
  const reader = new Reader(body)
  const localGroups = reader.list(() => [reader.number(), reader.byte()]).length
  const locals = body.subarray(0, reader.at)
  const code: WasmInstruction[] = []
  while (!reader.isDone) code.push(readInstruction(reader))
  return { localGroups, locals, code }
}

/** A call through a table that a byte indexes, as in `TABLE[code[pc]](machine)`. */
const DISPATCHES = [
  [OP.i32Load8U, OP.i32Const, OP.i32Shl, OP.i32Load, OP.callIndirect],
  [OP.i32Load8U, OP.i32Const, OP.i32Shl, OP.i32Const, OP.i32Add, OP.i32Load, OP.callIndirect],
]

/**
 * The EVM actor has one such call, which it makes for each EVM instruction. Counting them costs no gas, and tells at
 * which instruction a contract ran out.
 */
const isDispatch = (code: readonly WasmInstruction[], index: number) =>
  code[index]?.opcode === OP.callIndirect &&
  DISPATCHES.some((opcodes) => opcodes.every((opcode, at) => code[index + 1 - opcodes.length + at]?.opcode === opcode))

/** The sequences that are added, for a module whose own globals end at `firstGlobal`. */
function createEmitter(firstGlobal: number) {
  const indexOf = (name: AddedGlobal) => firstGlobal + Object.keys(GLOBALS).indexOf(name)
  const get = (name: AddedGlobal) => [OP.globalGet, ...unsigned(indexOf(name))]
  const set = (name: AddedGlobal) => [OP.globalSet, ...unsigned(indexOf(name))]
  const i32 = (value: number) => [OP.i32Const, ...signed(value)]
  const local = (index: number) => [OP.localGet, ...unsigned(index)]
  const when = (...then: number[][]) => [OP.if, TYPE.none, ...then.flat(), OP.end]
  const trapIf = (...condition: number[][]) => [...condition.flat(), ...when([OP.unreachable])]
  const [gas, setGas, memorySize] = [get('gas'), set('gas'), [OP.memorySize, 0]]
  const checkGas = trapIf(gas, [OP.i64Const, 0, OP.i64LtS])

  return {
    indexOf,
    local,
    i32,
    checkGas,
    memorySize: get('pages'),
    countStep: [get('steps'), i32(1), [OP.i32Add], set('steps')].flat(),
    charge: (milligas: number) => [...gas, OP.i64Const, ...signed(milligas), OP.i64Sub, ...setGas],
    countedCall: (callee: number, slots: number) =>
      [
        [get('stack'), i32(slots), [OP.i32Add], set('stack')],
        [trapIf(get('stack'), i32(LIMIT.stackSlots), [OP.i32GtU])],
        [[OP.call], unsigned(callee)],
        [get('stack'), i32(slots), [OP.i32Sub], set('stack')],
      ].flat(2),
    /** Takes a number of units and their price, and gives the number back. */
    chargeUnitsBody: [
      [gas, local(0), [OP.i64ExtendI32U], local(1), [OP.i64ExtendI32U, OP.i64Mul, OP.i64Sub], setGas],
      [checkGas, local(0)],
    ].flat(2),
    /** It fails at the FVM's limit, and traps at the gateway's. */
    growBody: [
      [
        local(0),
        i32(LIMIT.instancePages),
        get('pages'),
        [OP.i32Sub, OP.i32GtU],
        when([OP.i32Const, MINUS_ONE, OP.return]),
      ],
      [get('pages'), get('pages'), local(0), [OP.i32Add], set('pages')],
      [checkGas, trapIf(get('pages'), get('maxPages'), [OP.i32GtU])],
      [get('pages'), memorySize, [OP.i32GtU], when(get('pages'), memorySize, [OP.i32Sub, OP.memoryGrow, 0, OP.drop])],
    ].flat(2),
  }
}

/** An actor's Wasm, metered. Throws a FormatError for a module that no built-in actor is like. */
export function meter(wasm: Uint8Array): Uint8Array {
  const { sections, importCount, typeOfFunction, types, globals, exports, elements, bodies } = parse(wasm)
  const emit = createEmitter(globals.length)
  const ofType = (index: number) => types[index] as FunctionType
  const ofFunction = (index: number) => ofType(typeOfFunction[index] as number)

  let dispatches = 0
  const stackCosts = bodies.map((body, at) => {
    const { localGroups, code } = parseBody(body)
    dispatches += code.filter((_, index) => isDispatch(code, index)).length
    // The FVM counts declarations of locals, and not the locals in them.
    return localGroups + stackHeight(code, ofFunction(importCount + at), { ofType, ofFunction })
  })
  const stackCostOf = (index: number) => stackCosts[index - importCount] ?? 0

  const added: { type: number; code: Chunk }[] = []
  const addFunction = (type: number, code: Chunk) => typeOfFunction.length + added.push({ type, code }) - 1
  const grow = addFunction(types.length, emit.growBody)
  const chargeUnits = addFunction(types.length + 1, emit.chargeUnitsBody)
  const addedTypes = [[TYPE.i32], [TYPE.i32, TYPE.i32]].map((params) =>
    join([[TYPE.function], sized(params), sized([TYPE.i32])]),
  )

  const thunks = new Map<number, number>()

  /** Calls from the host and through the table go to a function that counts the callee's stack. */
  function thunkOf(callee: number): number {
    if (!stackCostOf(callee)) return callee
    if (!thunks.has(callee)) {
      const params = Array.from({ length: ofFunction(callee).params }, (_, at) => emit.local(at))
      const charge = emit.charge(params.length * WASM_PRICE.instruction + COUNTED_CALL_PRICE)
      const code = join([charge, ...params, emit.countedCall(callee, stackCostOf(callee))])
      thunks.set(callee, addFunction(typeOfFunction[callee] as number, code))
    }
    return thunks.get(callee) as number
  }

  function meterBody(body: Uint8Array): Uint8Array {
    const { locals, code } = parseBody(body)
    const constantBefore = (index: number) =>
      code[index - 1]?.opcode === OP.i32Const ? code[index - 1]?.argument : undefined

    const runs = meteredRuns(code, (index) => {
      const { opcode, argument } = code[index] as WasmInstruction
      if (FREE.has(opcode)) return 0
      if (opcode === OP.call && stackCostOf(argument)) return COUNTED_CALL_PRICE
      const unitPrice = UNIT_PRICES[opcode]
      return WASM_PRICE.instruction + (unitPrice ? unitPrice * (constantBefore(index) ?? 0) : 0)
    })

    const chunks: Chunk[] = [locals]
    let copied = locals.length
    function splice(from: number, to: number, replacement: Chunk) {
      chunks.push(body.subarray(copied, from), replacement)
      copied = to
    }

    for (const [index, { opcode, argument, start, end }] of code.entries()) {
      const [cost, unitPrice] = [runs.get(index), UNIT_PRICES[opcode]]
      if (cost) splice(start, start, emit.charge(cost))
      if (unitPrice && constantBefore(index) === undefined)
        splice(start, start, [...emit.i32(unitPrice), OP.call, ...unsigned(chargeUnits)])
      // The FVM checks after each charge. Once in each loop is quicker and ends the same, as every syscall checks too.
      if (opcode === OP.loop) splice(end, end, emit.checkGas)
      else if (dispatches === 1 && isDispatch(code, index)) splice(start, start, emit.countStep)
      else if (opcode === OP.memorySize) splice(start, end, emit.memorySize)
      else if (opcode === OP.memoryGrow) splice(start, end, [OP.call, ...unsigned(grow)])
      else if (opcode === OP.call && stackCostOf(argument))
        splice(start, end, emit.countedCall(argument, stackCostOf(argument)))
    }
    return sized(join([...chunks, body.subarray(copied)]))
  }

  function append(id: number, items: Chunk[]) {
    const reader = new Reader(sections.get(id) as Uint8Array)
    sections.set(id, join([unsigned(reader.number() + items.length), reader.bytes.subarray(reader.at), ...items]))
  }

  const exportGlobal = (name: string, index: number) => ({
    name: new TextEncoder().encode(name),
    kind: EXTERNAL.global,
    index,
  })
  const allExports = [
    // Any global that is exported must be one that can be reset.
    ...exports.filter(({ kind }) => kind !== EXTERNAL.global),
    ...globals.flatMap(({ isMutable }, index) => (isMutable ? exportGlobal(`global${index}`, index) : [])),
    ...Object.keys(GLOBALS).map((name) => exportGlobal(name, emit.indexOf(name as AddedGlobal))),
  ].map(({ name, kind, index }) =>
    join([sized(name), [kind], unsigned(kind === EXTERNAL.function ? thunkOf(index) : index)]),
  )
  const segments = elements.map(({ head, functions }) => join([head, list(functions.map(thunkOf).map(unsigned))]))
  const addedBodies = added.map(({ code }) => sized(join([list([]), code, [OP.end]])))

  sections.set(SECTION.export, list(allExports))
  if (segments.length) sections.set(SECTION.element, list(segments))
  sections.set(SECTION.code, list([...bodies.map(meterBody), ...addedBodies]))
  append(SECTION.type, addedTypes)
  append(
    SECTION.function,
    added.map(({ type }) => unsigned(type)),
  )
  append(
    SECTION.global,
    Object.entries(GLOBALS).map(([name, type]) => {
      const initial = name === 'steps' && dispatches !== 1 ? MINUS_ONE : 0
      return [type, 1, type === TYPE.i64 ? OP.i64Const : OP.i32Const, initial, OP.end]
    }),
  )
  return join([wasm.subarray(0, HEADER_BYTES), ...[...sections].map(([id, bytes]) => join([[id], sized(bytes)]))])
}
