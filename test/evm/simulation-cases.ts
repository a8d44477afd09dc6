// Calls and transactions that depend on Filecoin's gas or actors. test/agreement/record-simulations.ts records what
// a live Lotus says of them, with the native calls that the gateway makes for them.

import { concat, encodeAbiParameters, type Hex, numberToHex, pad, parseAbiParameters } from 'viem'
import { createGateway } from '../../src/app.ts'
import { maskId } from '../../src/codec/address.ts'
import type { Json } from '../support/recording.ts'
import { asm, calling, op, type Part, RETURN_CALL, repeat, returning } from './assembly.ts'

export const RECORDED_SIMULATIONS = new URL('recorded-simulations.json.br', import.meta.url)

const precompile = (index: number) => (0xfen << 152n) | BigInt(index)
const [RESOLVE, BY_ADDRESS, BY_ID, RANDOMNESS] = [1, 3, 5, 6].map(precompile)
const BLS_MAP_TO_G1 = 0x10n
const METHOD = { getOwner: 3275365574n, getAvailableBalance: 4026106874n, addBalance: 822473126n }
const [MARKET, BURNT_FUNDS, MINER] = [5n, 99n, 1000n]
const NEW_F1: Hex = `0x01${'f1'.repeat(20)}`

const REST: [Part, Part] = [0, op('SUB', 'CALLDATASIZE', 32)]
const COPY_REST = op('CALLDATACOPY', 0, 32, REST[1])

export const PROGRAMS = {
  /** Delegates the rest of its input to the address in the first word, and returns the status and data. */
  relay: asm(COPY_REST, calling(op('CALLDATALOAD', 0), { kind: 'DELEGATECALL', input: REST }), RETURN_CALL),
  /** The same by a call that is offered as much gas as the value says. */
  offer: asm(COPY_REST, calling(op('CALLDATALOAD', 0), { gas: 'CALLVALUE', input: REST }), RETURN_CALL),
  /** Reads slots 256 down to 1. */
  slots: '0x6101005b805450600190038060035700',
  /** The FEVM writes its storage out for each EXTCODESIZE. */
  flushes: repeat(50, 'PC', 'DUP2', 'SSTORE', op('EXTCODESIZE', 'ADDRESS'), 'POP'),
  powers: repeat(100, op('EXP', 3, -1), 'POP'),
  /** After calls of each kind, stores whether over a million gas is left, and sends the amount to its caller. */
  checksGas: asm(
    op('EXTCODESIZE', op('CALLDATALOAD', 0)),
    calling(op('CALLDATALOAD', 0)),
    calling(op('CALLDATALOAD', 0), { kind: 'DELEGATECALL' }),
    calling(4, { value: 'CALLVALUE' }),
    op('CREATE', 0, 0, 0),
    op('MSTORE', 0, 'GAS'),
    op('SSTORE', 0, op('GT', op('MLOAD', 0), 1_000_000)),
    calling('CALLER', { input: [0, 32] }),
  ),
  storesGas: op('SSTORE', 0, 'GAS'),
  gasLeft: returning('GAS'),
  stops: asm('STOP'),
} satisfies Record<string, Hex>

/** For the constructors of `slots` and `flushes`. */
export const FILL = repeat(256, -1, 'DUP2', 'SSTORE')

export type Addresses = Record<keyof typeof PROGRAMS | 'owner', Hex>

const word = (value: bigint) => numberToHex(value, { size: 32 })
const FIELDS = 'uint64 method, uint256 value, uint64 flags, uint64 codec, bytes params'

function requestsOf(at: Addresses) {
  const relay = (target: bigint, input: Hex) => ({ from: at.owner, to: at.relay, data: concat([word(target), input]) })
  const send = (to: bigint | Hex, { method = 0n, value = 0n, flags = 0n, params = '0x' as Hex } = {}) => {
    const types = parseAbiParameters(`${FIELDS}, ${typeof to === 'bigint' ? 'uint64' : 'bytes'} to`)
    const input = encodeAbiParameters(types, [method, value, flags, params === '0x' ? 0n : 0x51n, params, to])
    return { ...relay(typeof to === 'bigint' ? BY_ID : BY_ADDRESS, input), value: '0x64' }
  }
  const offering = (to: Hex, gas: number) => ({ from: at.owner, to: at.offer, data: pad(to), value: numberToHex(gas) })
  return { relay, send, offering }
}

/** Each must get Lotus's answer in a simulation too. */
export function callsOf(at: Addresses) {
  const { relay, send, offering } = requestsOf(at)
  return {
    'a burn': send(BURNT_FUNDS, { value: 1n }),
    'a payment to a miner': send(MINER, { value: 1n }),
    'a payment to a new f1 address': send(NEW_F1, { value: 1n }),
    'a payment to an f2 address without an actor': send(`0x02${'f2'.repeat(20)}`, { value: 1n }),
    'a payment to an unused id': send(2n ** 40n, { value: 1n }),
    'a payment of too much': send(BURNT_FUNDS, { value: 2n ** 100n }),
    'a read-only payment': send(BURNT_FUNDS, { value: 1n, flags: 1n }),
    "a miner's owner": send(MINER, { method: METHOD.getOwner }),
    'a getter that the actor lacks': send(MARKET, { method: METHOD.getOwner, flags: 1n }),
    'a native message to a contract': send(concat(['0x040a', at.slots]), { method: METHOD.getOwner, params: '0x01' }),
    'beacon randomness': relay(RANDOMNESS, word(3n)),
    'future beacon randomness': relay(RANDOMNESS, word(2n ** 32n)),
    'beacon randomness of no epoch': relay(RANDOMNESS, word(2n ** 64n)),
    'a malformed address': relay(RESOLVE, '0x01aa'),
    'a point of BLS12-381': relay(BLS_MAP_TO_G1, pad('0x07', { size: 64 })),
    '256 neighbouring slots within 50 million gas': offering(at.slots, 50_000_000),
    'the same within 150 million': offering(at.slots, 150_000_000),
    'writes that are each written out, within 200 million gas': offering(at.flushes, 200_000_000),
    'powers of all ones within 50 million gas': offering(at.powers, 50_000_000),
  }
}

/** Calls in a row that only a simulation can make. */
export function sequencesOf(at: Addresses) {
  const { relay, send } = requestsOf(at)
  const available = send(MINER, { method: METHOD.getAvailableBalance })
  return {
    newAccount: [send(NEW_F1, { value: 1n }), relay(RESOLVE, NEW_F1)],
    changedBalance: [send(MINER, { value: 1n }), available],
    deposit: [send(MARKET, { method: METHOD.addBalance, value: 1n, params: '0x420063' })],
  }
}

/** They are mined in one block, in this order. */
export function transactionsOf(at: Addresses) {
  const { relay, send } = requestsOf(at)
  return {
    checksGas: { to: at.checksGas, data: pad(at.stops), value: '0x1' },
    randomness: relay(RANDOMNESS, word(3n)),
    burn: send(BURNT_FUNDS, { value: 1n }),
    toMiner: send(MINER, { value: 1n }),
    toUnusedId: send(2n ** 40n, { value: 1n }),
    storesGas: { to: at.storesGas },
  }
}

/** An override that changes nothing. */
export const HARMLESS = { [maskId(BURNT_FUNDS)]: { nonce: '0x0' } }

export const nameOfCall = ({ method, params }: Json): string => `${method} ${JSON.stringify(params)}`

/** Asks a gateway whose node is behind `fetch`. */
export function askerOver(upstream: string, fetch: (url: string, init: RequestInit) => Promise<Response>) {
  const gateway = createGateway(
    { upstream, logLevel: 'silent', indexWindow: 0, callTimeoutMs: 600_000 },
    { runtime: { fetch } },
  )
  return async (method: string, ...params: unknown[]): Promise<Json> => {
    const body = JSON.stringify({ jsonrpc: '2.0', id: 1, method, params })
    return (await gateway.request('/ethereum', { method: 'POST', body })).json()
  }
}

/** All that is asked of a gateway about them, which is what gets recorded. */
export function questionsOf(at: Addresses, block: Hex, ask: ReturnType<typeof askerOver>) {
  const simulate = (calls: object[]) => ask('eth_simulateV1', { blockStateCalls: [{ calls }] }, block)
  const demanding = { [at.gasLeft]: { code: '0x6302faf0805a11600d575f5ffd5b00' } }
  return {
    call: (request: object) => ask('eth_call', request, block),
    withOverride: (request: object) => ask('eth_call', request, block, HARMLESS),
    simulate,
    traceCall: (request: object, options = {}) => ask('debug_traceCall', request, block, options),
    traceBlock: (options = {}) => ask('debug_traceBlockByNumber', block, options),
    estimateDemanding: () => ask('eth_estimateGas', { from: at.owner, to: at.gasLeft }, block, demanding),
  }
}

export const CALL_TRACER = { tracer: 'callTracer' }
export const DIFF_TRACER = { tracer: 'prestateTracer', tracerConfig: { diffMode: true } }
