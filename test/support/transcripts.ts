/**
 * Stand-ins for the chain's actors, whose Wasm is not in this project. An actor is a function of what its syscalls
 * answer, so a transcript maps each history of answers to the gas that it then burnt and the syscall that it made.
 * A kernel that answers anything differently leaves the transcript, and fails.
 */
import { createHash } from 'node:crypto'
import type { OpenRunner } from '../../src/calls/index.ts'
import { compileActor, createInlineRunner } from '../../src/fvm/index.ts'
import type { Json } from './recording.ts'

/** Regions of memory: the argument that points to one, and its size or the argument that holds that. */
const REGIONS = {
  'ipld.block_open': 'out0:16 in1:38',
  'ipld.block_create': 'out0:4 in2:$3',
  'ipld.block_read': 'out0:4 out3:$4',
  'ipld.block_stat': 'out0:12',
  'ipld.block_link': 'out0:4 out4:$5',
  'self.root': 'out0:4 out1:$2',
  'self.set_root': 'in0:38',
  'self.current_balance': 'out0:16',
  'actor.resolve_address': 'out0:8 in1:$2',
  'actor.lookup_delegated_address': 'out0:4 out2:$3',
  'actor.get_actor_code_cid': 'out0:4 out2:$3',
  'actor.balance_of': 'out0:16',
  'actor.get_builtin_actor_type': 'out0:4 in1:38',
  'actor.get_code_cid_for_type': 'out0:4 out2:$3',
  'actor.next_actor_address': 'out0:4 out1:$2',
  'actor.create_actor': 'in1:38 in2:$3',
  'crypto.hash': 'out0:4 in2:$3 out4:$5',
  'crypto.recover_secp_public_key': 'out0:65 in1:32 in2:65',
  'network.context': 'out0:44',
  'network.tipset_cid': 'out0:4 out2:$3',
  'rand.get_beacon_randomness': 'out0:32',
  'event.emit_event': 'in0:24$1 in2:$3 in4:$5',
  'vm.exit': 'in2:$3',
  'vm.message_context': 'out0:80',
  'send.send': 'out0:20 in1:$2',
  'gas.available': 'out0:8',
  'debug.enabled': 'out0:4',
  'debug.log': 'in0:$1',
}

const regionsOf = (name: string, args: Json[]) =>
  [...REGIONS[name].matchAll(/(in|out)(\d):(\d*)(?:\$(\d))?/g)].map(([, kind, pointer, size, count]) => ({
    isInput: kind === 'in',
    pointer: Number(pointer),
    size: Number(size || 1) * (count ? args[count] : 1),
  }))

const digest = (...parts: (string | Uint8Array)[]) =>
  parts
    .reduce((hash, part) => hash.update(part), createHash('sha256'))
    .digest('base64')
    .slice(0, 8)

/** Makes a syscall, and gives its result with the history that follows from it. */
function ask(history: string, name: string, args: Json[], syscall: Json, memory: { buffer: ArrayBuffer }) {
  const outputs = () =>
    regionsOf(name, args).flatMap(({ isInput, pointer, size }) =>
      isInput ? [] : [new Uint8Array(memory.buffer, args[pointer], size)],
    )
  for (const output of outputs()) output.fill(0)
  const errno = syscall(...args)
  return { errno, history: digest(history, String(errno), ...outputs()) }
}

export type Transcripts = Record<string, { pages: number; imports: string[]; actions: Record<string, Json> }>

const trapKey = (history: string, counter: bigint) => `${history}@${counter}`

/** Runs the real actors, and notes what they do. */
export const recordingActors =
  (transcripts: Transcripts): OpenRunner =>
  (scheduler) =>
    createInlineRunner(scheduler, (code, readWasm) => {
      const real = compileActor(code, readWasm)
      return {
        imports: real.imports,
        instantiate(syscalls) {
          let [history, counter] = ['', 0n]
          const note = (key: string, action: object) => {
            actions[key] = { gas: Number(counter - exports.gas.value), steps: exports.steps.value, ...action }
          }

          const noting =
            (name: string) =>
            (...args: Json[]) => {
              if (exports.gas.value < 0n) throw new WebAssembly.RuntimeError('unreachable')
              if (!REGIONS[name]) return syscalls[name](...args)
              const regions = regionsOf(name, args)
              const inputs = regions.map(({ isInput, pointer, size }) =>
                isInput ? Buffer.from(exports.memory.buffer, args[pointer], size).toString('base64') : '',
              )
              const isPointer = (at: number) => regions.some(({ pointer }) => pointer === at)
              const plain = args.map((arg, at) => (typeof arg === 'bigint' ? `${arg}` : isPointer(at) ? 0 : arg))
              note(history, { name, args: plain, inputs })
              const answer = ask(history, name, args, syscalls[name], exports.memory)
              history = answer.history
              counter = exports.gas.value
              return answer.errno
            }

          const exports = real.instantiate(Object.fromEntries(real.imports.map((name) => [name, noting(name)])))
          transcripts[code] ??= { pages: exports.memory.buffer.byteLength / 65_536, imports: real.imports, actions: {} }
          const { actions } = transcripts[code]

          function invoke(handle: number) {
            history = String(handle)
            counter = exports.gas.value
            try {
              const returns = exports.invoke(handle)
              note(history, { returns })
              return returns
            } catch (error) {
              if (error instanceof WebAssembly.RuntimeError) note(trapKey(history, counter), { traps: true })
              throw error
            }
          }
          return { ...exports, invoke }
        },
      }
    })

/** Plays them back. */
export const transcribedActors =
  (transcripts: Transcripts): OpenRunner =>
  (scheduler) =>
    createInlineRunner(scheduler, (code) => ({
      imports: transcripts[code].imports,
      instantiate(syscalls) {
        const { pages, actions } = transcripts[code]
        const memory = new WebAssembly.Memory({ initial: pages })
        const global = (value: 'i32' | 'i64') => new WebAssembly.Global({ value, mutable: true })
        const globals = { gas: global('i64'), stack: global('i32'), pages: global('i32'), maxPages: global('i32') }
        const steps = global('i32')

        function invoke(handle: number) {
          for (let history = String(handle); ; ) {
            const action = actions[trapKey(history, globals.gas.value)] ?? actions[history]
            if (!action) throw new Error(`the actor ${code} has left its transcript`)
            globals.gas.value -= BigInt(action.gas)
            steps.value = action.steps
            if (action.traps || globals.gas.value < 0n) throw new WebAssembly.RuntimeError('unreachable')
            if (!action.name) return action.returns
            const args = action.args.map((arg: Json) => (typeof arg === 'string' ? BigInt(arg) : arg))
            let offset = 0
            for (const [at, { pointer, size }] of regionsOf(action.name, args).entries()) {
              new Uint8Array(memory.buffer).set(Buffer.from(action.inputs[at], 'base64'), offset)
              args[pointer] = offset
              offset += size
            }
            history = ask(history, action.name, args, syscalls[action.name], memory).history
          }
        }
        return { ...globals, steps, memory, invoke }
      },
    }))
