// Asks a gateway and a live Lotus's own Ethereum API the same generated calls. See docs/testing.md.
// --seed varies them, --scale multiplies them, and --only picks families by a pattern.

import { parseArgs } from 'node:util'
import { mapAsync } from 'es-toolkit'
import { concat, type Hex, numberToHex, zeroAddress } from 'viem'
import { maskId } from '../../../src/codec/address.ts'
import { asm, calling, deployer, op, RETURN_CALL } from '../../support/assembly.ts'
import { ask, createComparer, type Request } from './compare.ts'
import { createContractCalls, deployContracts } from './contracts.ts'
import { createDeployer } from './deployer.ts'
import { createPrecompileInputs, precompileProgram } from './precompiles.ts'
import { createPrograms } from './programs.ts'
import { createRandom } from './random.ts'
import { createWorkloads, leastEnough } from './workloads.ts'

const text = (fallback: string) => ({ type: 'string', default: fallback }) as const
const { values } = parseArgs({
  options: {
    gateway: text('http://127.0.0.1:8545'),
    lotus: text('http://127.0.0.1:1234/rpc/v1'),
    seed: text('1'),
    scale: text('1'),
    only: text(''),
  },
})
const key = process.env.AGREEMENT_KEY as Hex | undefined
if (!key) throw new Error('Set AGREEMENT_KEY to the private key of a funded account on a test chain.')

const BLOCK_GAS = 1e10
const SHOWN_DIFFERENCES = 3

/** Its input is the gas to offer and then a constructor. It calls what that leaves, and returns the status and data. */
const RUNNER = asm(
  op('CALLDATACOPY', 0, 0, 'CALLDATASIZE'),
  op('CREATE', 0, 32, op('SUB', 'CALLDATASIZE', 32)),
  calling('DUP6', { gas: op('MLOAD', 0), value: 'CALLVALUE', input: [0, 100] }),
  RETURN_CALL,
)

const chain = await createDeployer(values.lotus, key)
const { owner } = chain
const runner = await chain.deploy({ abi: [], bytecode: deployer(RUNNER) })
const destroyed = await chain.deploy({ abi: [], bytecode: op('SELFDESTRUCT', 'CALLER') })
const contracts = await deployContracts(chain)
const placeholder = createRandom('placeholder').bytes(20)
await chain.send({ to: placeholder, value: 1n })
const height = await chain.settle()
const { locally, compare } = await createComparer(values.gateway, values.lotus, numberToHex(height))

async function idOf(address: Hex) {
  const { result } = await ask(values.lotus, 'Filecoin.EthAddressToFilecoinAddress', address)
  return maskId(BigInt(String((await ask(values.lotus, 'Filecoin.StateLookupID', result, null)).result).slice(2)))
}

const random = createRandom(values.seed)
const [stranger, token] = [random.bytes(20), contracts.token.address]
const precompiles = [2, 10, 0x100].map((index) => numberToHex(index, { size: 20 }))
const ids = [await idOf(owner), await idOf(token), maskId(99), maskId(4), maskId(2n ** 62n)]
const addresses = [
  owner,
  zeroAddress,
  stranger,
  random.bytes(20),
  placeholder,
  destroyed.address,
  token,
  contracts.wrapped.address,
  contracts.transparent.address,
  ...precompiles,
  ...ids,
]
const programs = createPrograms(random, addresses)
const inputs = createPrecompileInputs(random, height)
const calls = createContractCalls(random, contracts, owner, addresses.slice(0, -1))

const running = (code: Hex, gas = BLOCK_GAS): Request => ({
  from: owner,
  to: runner.address,
  value: '0x64',
  data: concat([numberToHex(gas, { size: 32 }), deployer(code)]),
})
const fromAnyone = (request: Request): Request =>
  random.chance(75) ? request : { ...request, value: '0x0', from: random.pick([undefined, stranger, placeholder]) }
const times = (count: number, make: (index: number) => Request) => () =>
  random.many(Math.ceil(count * Number(values.scale)), make)
const opcodes = random.many(256, (opcode) => opcode)

/** Each workload with the least gas for which the gateway answers by itself. */
async function atGasBounds(): Promise<Request[]> {
  const requests = []
  for (const code of Object.values(createWorkloads(random, contracts.wrapped.address, placeholder))) {
    requests.push(
      running(code, await leastEnough(BLOCK_GAS, async (gas) => !(await locally(running(code, gas))).fallback)),
    )
  }
  return requests
}

const families: Record<string, () => Request[] | Promise<Request[]>> = {
  opcodes: () =>
    opcodes.flatMap((opcode) => [
      running(programs.single(opcode, 18)),
      { from: owner, data: programs.single(opcode, random.pick([0, 1, 2, 1024])) },
    ]),
  arithmetic: times(700, () => running(programs.arithmetic())),
  programs: times(1800, () => fromAnyone(running(programs.program(2, 6)))),
  constructors: times(400, () => fromAnyone({ from: owner, value: '0x64', data: programs.program(1, 5) })),
  precompiles: () =>
    [...inputs].flatMap(([address, input]) => times(25, () => running(precompileProgram(random, address, input())))()),
  messages: () =>
    addresses
      .slice(0, -1)
      .flatMap((to) =>
        [owner, stranger, token, undefined].flatMap((from) =>
          (['0x0', '0x1'] as const).map((value) => ({ from, to, value })),
        ),
      ),
  contracts: times(1400, calls.anyFunction),
  flows: times(300, calls.flow),
  gasBounds: atGasBounds,
}

const succeeded = ({ to }: Request, answer: string) =>
  answer.startsWith(`returned ${to === runner.address ? numberToHex(1, { size: 32 }) : ''}`)

const compareOne = async (request: Request, index: number) => ({ index, request, ...(await compare(request)) })

const table: Record<string, Record<string, number>> = {}
const reasons: Record<string, number> = {}
for (const [name, make] of Object.entries(families).filter(([name]) => new RegExp(values.only).test(name))) {
  const results = await mapAsync(await make(), compareOne, { concurrency: 2 })
  const different = results.filter(({ got, want }) => got !== want)
  for (const { fallback } of results) if (fallback) reasons[fallback] = (reasons[fallback] ?? 0) + 1
  for (const difference of different.slice(0, SHOWN_DIFFERENCES))
    console.log(name, JSON.stringify({ block: Number(height), ...difference }))
  table[name] = {
    calls: results.length,
    succeeded: results.filter(({ request, want }) => succeeded(request, want)).length,
    local: results.filter(({ fallback }) => !fallback).length,
    different: different.length,
  }
  console.error(name, table[name])
  if (different.length) process.exitCode = 1
}
const total = (column: string) => [column, Object.values(table).reduce((sum, row) => sum + (row[column] ?? 0), 0)]
console.table({ ...table, total: Object.fromEntries(['calls', 'succeeded', 'local', 'different'].map(total)) })
console.table(reasons)
