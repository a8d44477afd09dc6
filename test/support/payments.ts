/** Programs that try to pay in every way, and what a reader of their traces would believe of them. */
import assert from 'node:assert/strict'
import fc from 'fast-check'
import { encodeAbiParameters, type Hex, parseAbiParameters, size } from 'viem'
import { asm, calling, creating, deployer, op, write } from './assembly.ts'
import type { Json } from './recording.ts'

const MASK = 0xffn << 152n
export const UNUSED_ID = MASK | (2n ** 40n)
const CALL_ACTOR_BY_ID = (0xfen << 152n) | 5n
/** Besides an unused id: a new address, a precompile, a reserved address, the origin and the contract itself. */
const payee = fc.constantFrom<bigint | string>(UNUSED_ID, UNUSED_ID, 0xccccn, 4n, 0xeen, 'ORIGIN', 'ADDRESS')
const amount = fc.constantFrom(0n, 1n, 7n, 7n, 10n ** 30n)

function sendToId(id: bigint, value: bigint): Hex {
  const fields = parseAbiParameters('uint64, uint256, uint64, uint64, bytes, uint64')
  const input = encodeAbiParameters(fields, [0n, value, 0n, 0n, '0x', id])
  return asm(write(0, input), calling(CALL_ACTOR_BY_ID, { kind: 'DELEGATECALL', input: [0, size(input)] }))
}

const ending = fc.oneof(
  { weight: 4, arbitrary: fc.constant(asm('STOP')) },
  fc.constant(op('REVERT', 0, 0)),
  payee.map((to) => op('SELFDESTRUCT', to)),
)

function programs(depth: number): fc.Arbitrary<Hex> {
  const steps = [
    fc.tuple(payee, amount).map(([to, value]) => (to === 'ADDRESS' ? '0x' : calling(to, { value }))),
    fc.tuple(fc.constantFrom(99n, 2n ** 40n), amount).map(([id, value]) => sendToId(id, value)),
  ]
  if (depth) {
    const child = programs(depth - 1)
    const kind = fc.constantFrom('CALL', 'CALL', 'DELEGATECALL', 'STATICCALL')
    steps.push(
      child.map((code) => creating(code, 20)),
      fc
        .tuple(child, kind, amount)
        .map(([code, kind, value]) => calling(creating(deployer(code), 20), { kind, value })),
    )
  }
  return fc.tuple(fc.array(fc.oneof(...steps), { minLength: 1, maxLength: 3 }), ending).map((parts) => asm(parts))
}

export const payingPrograms = programs(2)

type Payment = [from: string, to: string, value: string]

/** Of callTracer's frames, those with no error in or above them. A delegate call only repeats its caller's value. */
export function paymentsInTree({ type, from, to, value = '0x0', error, calls = [] }: Json): Payment[] {
  if (error) return []
  return [...(type === 'DELEGATECALL' ? [] : [[from, to, value] as Payment]), ...calls.flatMap(paymentsInTree)]
}

/** The same of one transaction's flat traces. */
export function paymentsInList(traces: Json[]): Payment[] {
  const failed = traces.filter(({ error }) => error).map(({ traceAddress }) => `${[...traceAddress, '']}`)
  return traces
    .filter(({ traceAddress }) => !failed.some((path) => `${[...traceAddress, '']}`.startsWith(path)))
    .filter(({ action }) => action.callType !== 'delegatecall')
    .map(({ action, result }) => [
      action.from ?? action.address,
      action.to ?? action.refundAddress ?? result.address,
      action.value ?? action.balance,
    ])
}

/** What each address gains or loses, where that is not zero. */
export function netOf(payments: Payment[]): Record<string, bigint> {
  const net: Record<string, bigint> = {}
  for (const [from, to, value] of payments) {
    net[from] = (net[from] ?? 0n) - BigInt(value)
    net[to] = (net[to] ?? 0n) + BigInt(value)
  }
  return Object.fromEntries(Object.entries(net).filter(([, sum]) => sum))
}

/** The same from a stateDiff. */
export function netOfDiff(stateDiff: Json): Record<string, bigint> {
  const changeOf = (delta: Json) =>
    BigInt(delta['*']?.to ?? delta['+'] ?? 0) - BigInt(delta['*']?.from ?? delta['-'] ?? 0)
  const changes = Object.entries<Json>(stateDiff).map(([address, { balance }]) => [address, changeOf(balance)])
  return Object.fromEntries(changes.filter(([, change]) => change))
}

/** Throws unless a gas profile adds up: each frame, each cause, and the whole to the gas used. */
export function checkProfile(profile: Json, gasUsed: number): void {
  const totals: Record<string, number> = {}
  function visit({ ownGas, calls, gasUsed }: Json): number {
    let sum = 0
    for (const [cause, gas] of Object.entries<number>(ownGas)) {
      assert.ok(Number.isInteger(gas) && gas >= 0)
      totals[cause] = (totals[cause] ?? 0) + gas
      sum += gas
    }
    for (const call of calls) sum += visit(call)
    assert.equal(sum, gasUsed)
    return sum
  }
  assert.equal(visit(profile), gasUsed)
  assert.deepEqual(totals, profile.totalGas)
}
