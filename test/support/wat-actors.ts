// Small actors in WebAssembly's text format, and a state that holds them. The chain's own actors are not in this repository.

import { CID } from 'multiformats/cid'
import initWabt from 'wabt'
import { EMPTY } from '../../src/codec/bytes.ts'
import { CODEC, encodeCbor } from '../../src/codec/cbor.ts'
import { cidKeyOf } from '../../src/fvm/blocks.ts'
import { fromByteString } from '../../src/fvm/job.ts'
import { emptyActor } from '../../src/fvm/state-tree.ts'

const wabt = await initWabt()

const PARAMS = {
  'vm.exit': 'i32 i32 i32 i32',
  'ipld.block_create': 'i32 i64 i32 i32',
  'ipld.block_link': 'i32 i32 i64 i32 i32 i32',
  'ipld.block_open': 'i32 i32',
  'ipld.block_read': 'i32 i32 i32 i32 i32',
  'self.root': 'i32 i32 i32',
  'self.set_root': 'i32',
  'crypto.hash': 'i32 i64 i32 i32 i32 i32',
  'crypto.verify_post': 'i32 i32 i32',
  'send.send': 'i32 i32 i32 i64 i32 i64 i64 i64 i64',
}

const imports = Object.entries(PARAMS).map(
  ([name, params]) => `(import "${name.replace('.', '" "')}" (func $${name} (param ${params}) (result i32)))`,
)

/** An actor whose `invoke` runs `body` and returns no block. It has the locals $i and $errno, and a page of memory. */
export const actor = (body = '', more = ''): Uint8Array =>
  wabt
    .parseWat(
      'actor.wat',
      `(module ${imports.join(' ')} (memory (export "memory") 1) (global $count (mut i32) (i32.const 0)) ${more}
         (func (export "invoke") (param $params i32) (result i32) (local $i i32) (local $errno i32) ${body} (i32.const 0)))`,
    )
    .toBinary({}).buffer

/** Calls a syscall, and leaves its error number in $errno. Bigints are 64 bits wide, and text is an expression. */
export function syscall(name: keyof typeof PARAMS, ...args: (number | bigint | string)[]): string {
  const values = args.map((arg) =>
    typeof arg === 'string' ? arg : `(i${typeof arg === 'number' ? 32 : 64}.const ${arg})`,
  )
  return `(local.set $errno (call $${name} ${values.join(' ')}))`
}

/** Ends with the exit code 100 plus a value. */
export const exitWith = (value: string): string => syscall('vm.exit', `(i32.add (i32.const 100) ${value})`, 0, 0, 0)

/** Ids below 128 take one byte in an address. */
export const SENDER = 100n
export const FIRST = 101n

/** Sends to an id. The callee's exit code is left at address 0. */
export const sendTo = (id: bigint, { value = 0n, gas = -1n, flags = 0n } = {}): string =>
  `(i32.store16 (i32.const 64) (i32.const ${id << 8n})) ${syscall('send.send', 0, 64, 2, 2n, 0, 0n, value, gas, flags)}`

let states = 0

/** A job of calls to the first of these actors, whose ids follow one another, and what answers its reads. */
export function jobOver(wasms: Uint8Array[], { gasLimit = 10_000_000_000n, calls = 1 } = {}) {
  const blocks = new Map()
  function put(codec: number, data: Uint8Array) {
    blocks.set(cidKeyOf(codec, data), data)
    return cidKeyOf(codec, data)
  }

  const codes = [actor(), ...wasms].map((wasm) => put(CODEC.raw, wasm))
  const names = codes.map((code, at) => [at ? `test${at}` : 'account', CID.decode(fromByteString(code))])
  const actors = new Map(codes.map((code, at) => [SENDER + BigInt(at), { ...emptyActor(code), balance: 1000n }]))
  const fields = { nonce: 0n, value: 0n, gasLimit, gasFeeCap: 0n, gasPremium: 0n, method: 2n, params: EMPTY }
  const job = {
    stateId: String(states++),
    manifest: put(CODEC.dagCbor, encodeCbor(names)),
    block: { epoch: 10n, timestamp: 300n, baseFee: 100n, chainId: 314n, version: 28 },
    debugsActors: false,
    computeUsed: 0,
    overrides: [],
    barredOpcodes: [],
    messages: Array(calls).fill({
      kind: 'implicit',
      size: 0,
      message: { from: `f0${SENDER}`, to: `f0${FIRST}`, ...fields },
    }),
    wants: { changes: true, traces: true },
  }
  const source = async (kind, argument) => (kind === 'block' ? blocks.get(argument) : (actors.get(argument) ?? null))
  return { job, source }
}
