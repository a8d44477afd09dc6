import { PAGE_BYTES } from '../prices.ts'
import type { AddedGlobal } from './meter.ts'

/** A compiled WebAssembly.Module. */
type WasmModule = object

interface Global<T> {
  value: T
}

type Exports = Record<Exclude<AddedGlobal, 'gas'>, Global<number>> & {
  gas: Global<bigint>
  memory: { buffer: ArrayBuffer }
  invoke(paramsHandle: number): number
}

/** Node's types have no WebAssembly, and those of Workers lack what a Worker may not call. */
interface WebAssemblyApi {
  Module: { new (bytes: Uint8Array): WasmModule; imports(module: WasmModule): { module: string; name: string }[] }
  Instance: new (module: WasmModule, imports: object) => { exports: Exports }
  Global: new () => Global<unknown>
  RuntimeError: new () => Error
}

export const Wasm = (globalThis as unknown as { WebAssembly: WebAssemblyApi }).WebAssembly

export type Argument = number | bigint

type Syscalls = Record<string, (...args: Argument[]) => number>

/** A metered actor. Its imports have names such as `ipld.block_open`. */
export interface ActorModule {
  imports: readonly string[]
  instantiate(syscalls: Syscalls): Exports
}

export function toActorModule(module: WasmModule): ActorModule {
  const imports = Wasm.Module.imports(module)
  return {
    imports: imports.map(({ module: space, name }) => `${space}.${name}`),
    instantiate(syscalls) {
      const spaces: Record<string, Record<string, unknown>> = {}
      for (const { module: space, name } of imports)
        spaces[space] = { ...spaces[space], [name]: syscalls[`${space}.${name}`] }
      return new Wasm.Instance(module, spaces).exports
    },
  }
}

/** An actor's Wasm, as it is when new. */
export interface Instance<Context> {
  exports: Exports
  /** Whom its syscalls are for. */
  context: Context | undefined
}

export interface InstancePool<Context> {
  take(): Instance<Context>
  release(instance: Instance<Context>): void
}

/** Gives the function behind an import. */
export type Linker<Context> = (name: string) => (context: Context, args: Argument[]) => number

const KEPT = { instances: 4, bytes: 4 << 20 }

/** Making an instance takes longer than most calls, so a few are kept and reset. */
export function createInstancePool<Context>(module: ActorModule, link: Linker<Context>): InstancePool<Context> {
  const idle: Instance<Context>[] = []
  let initial: { memory: Uint8Array; globals: [string, unknown][] } | undefined

  const globalsOf = (exports: object) => exports as Record<string, Global<unknown>>

  function instantiate(): Instance<Context> {
    const syscalls: Syscalls = {}
    for (const name of module.imports) {
      const syscall = link(name)
      syscalls[name] = (...args) => syscall(instance.context as Context, args)
    }
    const exports = module.instantiate(syscalls)
    const instance: Instance<Context> = { exports, context: undefined }
    exports.pages.value = exports.memory.buffer.byteLength / PAGE_BYTES
    initial ??= {
      memory: new Uint8Array(exports.memory.buffer).slice(),
      globals: Object.entries(globalsOf(exports))
        .filter(([, exported]) => exported instanceof Wasm.Global)
        .map(([name, { value }]) => [name, value]),
    }
    return instance
  }

  return {
    take: () => idle.pop() ?? instantiate(),
    release(instance) {
      const { exports } = instance
      const memory = new Uint8Array(exports.memory.buffer)
      instance.context = undefined
      if (!initial || idle.length >= KEPT.instances || memory.length > KEPT.bytes) return
      memory.fill(0, initial.memory.length, exports.pages.value * PAGE_BYTES).set(initial.memory)
      for (const [name, value] of initial.globals) (globalsOf(exports)[name] as Global<unknown>).value = value
      idle.push(instance)
    },
  }
}
