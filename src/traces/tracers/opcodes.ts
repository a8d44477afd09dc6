import { type Hex, quantity, toHex, word } from '../../codec/bytes.ts'
import type { Budget } from '../../evm/budget.ts'
import type { Hooks, Step } from '../../evm/hooks.ts'
import type { Task } from '../../limits/index.ts'
import { CODE, RpcError, span } from '../../support/index.ts'

export interface OpcodeLogOptions {
  enableMemory: boolean
  disableStack: boolean
  disableStorage: boolean
  enableReturnData: boolean
  /** As in Geth, the log stops quietly at about this many bytes. Zero is no limit. */
  limit: number
}

export interface StructLog {
  pc: number
  op: string
  gas: number
  gasCost: number
  depth: number
  stack?: Hex[]
  memory?: Hex[]
  storage?: Record<Hex, Hex>
  returnData?: Hex
}

/** The bytes of opcode log that one answer has room for. */
export interface SizeLimit {
  take(bytes: number): void
}

/** What the log's objects take for each byte of their JSON. */
const BYTES_IN_MEMORY = 2

export function createSizeLimit(megabytes: number, task: Task): SizeLimit {
  let left = megabytes * 2 ** 20
  return {
    take(bytes) {
      left -= bytes
      if (left >= 0) return task.charge(bytes * BYTES_IN_MEMORY)
      const remedy = 'set limit or disableStack, leave enableMemory off, or use callTracer'
      throw new RpcError(CODE.limitExceeded, `the opcode log is larger than ${megabytes} MB; ${remedy}`)
    },
  }
}

/** What each part takes as JSON. */
const BYTES = { step: 64, separator: 3, word: 69, slot: 138 }
const BYTES_PER_WORK = 32

/** Memory as words. Most steps leave most of it as it was, and share its text. */
function createMemoryReader(): (memory: Uint8Array) => Hex[] {
  let text = ''
  let words: Hex[] = []
  return (memory) => {
    const [before, now] = [text, toHex(memory).slice(2)]
    if (now === before) return words
    text = now
    words = span(0, memory.length / 32 - 1).map((index) => {
      const digits = now.slice(64 * index, 64 * (index + 1))
      return (
        (before.startsWith(digits, 64 * index) && words[index]) || toHex(memory.subarray(32 * index, 32 * (index + 1)))
      )
    })
    return words
  }
}

export interface OpcodeRecorder {
  hooks: Hooks
  /** Whether it has reached the request's `limit`. */
  isFull(): boolean
  logs(): StructLog[]
}

/** Geth's default tracer. Its gas is the EVM's, since the FVM does not charge by instruction. */
export function recordOpcodes(options: OpcodeLogOptions, sizeLimit: SizeLimit, budget: Budget): OpcodeRecorder {
  const logs: StructLog[] = []
  const storages = new Map<Hex, Map<Hex, Hex>>()
  /** The last step at each depth, whose cost is known once it has run. */
  const running: { step: Step; log: StructLog }[] = []
  const toWords = createMemoryReader()
  let size = 0
  let isFull = false

  function take(bytes: number) {
    size += bytes
    sizeLimit.take(bytes)
    budget.work(Math.floor(bytes / BYTES_PER_WORK))
  }

  function settleFrom(depth: number) {
    for (const entry of running.splice(depth)) if (entry) entry.log.gasCost = Number(entry.step.gasCost)
  }

  function onStep(step: Step) {
    const { pc, name, gas, depth, stack, memory, returnData } = step
    const previous = running[depth]
    settleFrom(depth)
    isFull = options.limit > 0 && size > options.limit
    if (isFull) return
    const log: StructLog = { pc, op: name, gas: Number(gas), gasCost: 0, depth }
    take(BYTES.step)
    if (!options.disableStack) {
      // Most of the stack is as it was, and shares its text.
      log.stack = stack.map(
        (value, at) => (previous?.step.stack[at] === value && previous.log.stack?.[at]) || quantity(value),
      )
      take(log.stack.reduce((sum, text) => sum + text.length + BYTES.separator, 0))
    }
    if (options.enableMemory && memory.length) {
      take((memory.length / 32) * BYTES.word)
      log.memory = toWords(memory)
    }
    if (options.enableReturnData && returnData.length) {
      take(2 * returnData.length)
      log.returnData = toHex(returnData)
    }
    logs.push(log)
    running[depth] = { step, log }
  }

  function onSlot(address: Hex, slot: bigint, value: bigint) {
    const log = logs.at(-1)
    if (!log || isFull || options.disableStorage) return
    const storage = storages.get(address) ?? new Map<Hex, Hex>()
    storages.set(address, storage.set(word(slot), word(value)))
    take(storage.size * BYTES.slot)
    log.storage = Object.fromEntries(storage)
  }

  return {
    hooks: { step: onStep, slot: onSlot, entersOutOfGasCalls: true },
    isFull: () => isFull,
    logs() {
      settleFrom(0)
      return logs
    },
  }
}
