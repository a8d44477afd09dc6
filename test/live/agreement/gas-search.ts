/** Searches a live Lotus for the program whose real gas comes closest to the gateway's upper bound. See docs/testing.md. */
import { parseArgs } from 'node:util'
import type { Hex } from 'viem'
import { HEADROOM } from '../../../src/evm/prices.ts'
import { asm, calling, op, type Part, repeat } from '../../support/assembly.ts'
import { createGasMeter, KEYS, type Shape, SLOTS } from './gas-meter.ts'
import { PURE } from './programs.ts'
import { createRandom } from './random.ts'
import { createWorkloads } from './workloads.ts'

const text = (fallback: string) => ({ type: 'string', default: fallback }) as const
const { values } = parseArgs({
  options: { lotus: text('http://127.0.0.1:1234/rpc/v1'), seed: text('1'), tries: text('300'), shown: text('12') },
})
const key = process.env.AGREEMENT_KEY as Hex | undefined
if (!key) throw new Error('Set AGREEMENT_KEY to the private key of a funded account on a test chain.')

/** Below it, a difference of two messages is mostly the noise of the FVM's allocator. */
const LEAST_GAS = 200_000
/** The search fails where less than half of the headroom is left. */
const WORST_ALLOWED = (1 + 1 / HEADROOM) / 2

const meter = await createGasMeter(values.lotus, key)
const random = createRandom(values.seed)
const { below, pick, chance, many } = random
const SHAPES = Object.keys(meter.hosts) as Shape[]

interface Statement {
  name: string
  /** It leaves the stack as it is, with the loop's counter on top. */
  code(shape: Shape): Part
}

function arithmetic(): Statement {
  const [name, arity] = pick(Object.entries(PURE))
  const same = random.word()
  const operands = many(arity, () => pick([same, same, random.word(), random.bits(1 + below(256))]))
  return { name, code: () => many(4, () => [op(name, ...operands), 'POP']) }
}

function slotAccess(): Statement {
  const name = pick(['SLOAD', 'SLOAD', 'SSTORE', 'SSTORE', 'TLOAD', 'TSTORE'])
  const keys = chance(75) ? undefined : pick(Object.keys(KEYS) as (keyof typeof KEYS)[])
  const [stride, flip] = [pick([1, 1, 2, 32]), pick([0n, 0n, 0n, 1n, 1n << BigInt(below(256))])]
  const value = pick([0, 'DUP2', asm('DUP2', 'NOT')])
  return {
    name: `${name}(${keys ?? 'own'} × ${stride}${flip ? ', new' : ''})`,
    code(shape) {
      const keyOf = KEYS[keys ?? (shape === 'empty' ? 'neighbours' : shape)]
      const slot = asm('DUP1', stride, 'MUL', keyOf, flip, 'XOR', 'SWAP1', 'POP')
      return name.endsWith('LOAD') ? [slot, name, 'POP'] : [slot, value, 'SWAP1', name]
    },
  }
}

/** These write a frame's storage out, and some load another contract. */
function otherContract(): Statement {
  const name = pick(['EXTCODESIZE', 'EXTCODEHASH', 'BALANCE', 'CALL', 'STATICCALL', 'DELEGATECALL'])
  const [whose, address] = pick([
    ['itself', 'ADDRESS'],
    ['long code', BigInt(meter.longCode)],
    ['a full trie', BigInt(meter.hosts.scattered)],
    ['an account', BigInt(meter.owner)],
  ] as const)
  const code = name.endsWith('CALL') ? calling(address, { kind: name }) : op(name, address)
  return { name: `${name}(${whose})`, code: () => [code, 'POP'] }
}

function memory(): Statement {
  const length = pick([0, 1, 32, 33, 136, 1000, 8000])
  const offset = chance(50) ? below(64) : asm('DUP3', pick([32, 1000]), 'MUL')
  const [name, code] = pick([
    ['KECCAK256', [op('KECCAK256', 0, length), 'POP']],
    ['LOG0', op('LOG0', 0, length)],
    ...['CALLDATACOPY', 'CODECOPY', 'MCOPY'].map((name) => [name, op(name, offset, 1, length)] as const),
  ] as const)
  return { name: `${name}(${length})`, code: () => code }
}

const statement = () => pick([arithmetic, arithmetic, slotAccess, slotAccess, slotAccess, otherContract, memory])()
const roundCount = () => pick([1, 3, 20, 51, 200, SLOTS])

interface Program {
  shape: Shape
  rounds: number
  statements: Statement[]
}

const newProgram = (): Program => ({
  shape: pick(SHAPES),
  rounds: roundCount(),
  statements: many(1 + below(3), statement),
})

function mutate(program: Program): Program {
  const { statements } = program
  const changed = statements.toSpliced(below(statements.length + 1), below(2), ...many(below(2), statement))
  return { ...program, ...pick([{ shape: pick(SHAPES) }, { rounds: roundCount() }, { statements: changed }]) }
}

const results: { name: string; real: number; ratio: number; program?: Program | undefined }[] = []

async function measure(name: string, shape: Shape, code: Hex, program?: Program) {
  const gas = await meter.measure(shape, code)
  if (!gas || results.some((result) => result.name === name && result.real === gas.real)) return
  const { real, bound, whole } = gas
  const ratio = Math.max(real < LEAST_GAS ? 0 : real / bound, whole.real / whole.bound)
  results.push({ name, real, ratio: Number(ratio.toFixed(3)), program })
  results.sort((a, b) => b.ratio - a.ratio)
}

for (const [name, code] of Object.entries(createWorkloads(random, meter.hosts.scattered, meter.owner)))
  await measure(name, 'empty', code)

// Half of the tries are new programs, and the others change one of the worst so far.
for (let left = Number(values.tries); left > 0; left--) {
  const worst = results.flatMap(({ program }) => program ?? []).slice(0, 8)
  const program = worst.length && chance(50) ? mutate(pick(worst)) : newProgram()
  const { shape, rounds, statements } = program
  const name = `${rounds} × ${statements.map(({ name }) => name).join(' ')} on ${shape}`
  await measure(name, shape, repeat(rounds, ...statements.map(({ code }) => code(shape))), program)
}

const worst = results[0]?.ratio ?? Number.NaN
console.table(results.slice(0, Number(values.shown)), ['name', 'real', 'ratio'])
console.log(
  `Network version ${meter.networkVersion}, ${results.length} programs: real gas is at most ${worst} of the bound.`,
)
process.exitCode = worst <= WORST_ALLOWED ? 0 : 1
await meter.close()
