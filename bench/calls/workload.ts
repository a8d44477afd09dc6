import { encodeFunctionData, type Hex, keccak256, numberToHex, parseEther, size, slice, toHex } from 'viem'
import { span } from '../../src/support/index.ts'
import { deployContracts, invoke } from '../../test/live/agreement/contracts.ts'
import { createDeployer } from '../../test/live/agreement/deployer.ts'
import { asm, deployer, op, repeat, returning, write } from '../../test/support/assembly.ts'
import { contracts as recorded } from '../../test/support/recording.ts'

const SLOTS = 2000
const MINTS_AT_ONCE = 100
const PRIME = 2n ** 255n - 19n

const word = (value: number) => numberToHex(value, { size: 32 })
const holder = (index: number) => slice(keccak256(word(index)), 12)

/** Starts from the input, and changes a word in each of that many rounds. `body` finds it on top of the counter. */
const folding = (rounds: number, ...body: Parameters<typeof asm>) =>
  asm(op('CALLDATALOAD', 0), repeat(rounds, 'SWAP1', body, 'SWAP1'), returning([]))

/** The key of a mapping's entry, for the number on top of the stack. */
const HASHED = asm(0, 'MSTORE', op('KECCAK256', 0, 32))

const PROGRAMS = {
  // x = x * c + i; x ^= x >> 17; x += x % 1000003
  arithmetic: folding(
    100_000,
    [6364136223846793005n, 'MUL', 'DUP2', 'ADD'],
    ['DUP1', 17, 'SHR', 'XOR'],
    [1_000_003, 'DUP2', 'MOD', 'ADD'],
  ),
  // x = (x * x + i) % p, divided by a wide number
  wide: folding(20_000, [PRIME, 'SWAP1', 'DUP1', 'MULMOD', 'DUP2', 'ADD'], [10n ** 27n, 'DUP2', 'DIV', 'XOR']),
}

const FILL = repeat(SLOTS, 'DUP1', 'DUP1', HASHED, 'SSTORE')
const SUM = asm(0, repeat(200, 'DUP1', 10, 'MUL', HASHED, 'SLOAD', 'DUP3', 'ADD', 'SWAP2', 'POP'), returning([]))

/** Deploys what the benchmark calls. Each call takes a number that makes it new, so that no kept answer helps. */
export async function deployWorkload(lotus: string, key: Hex) {
  const chain = await createDeployer(lotus, key)
  const deploy = async (bytecode: Hex) => (await chain.deploy({ abi: [], bytecode })).address
  const arithmetic = await deploy(deployer(PROGRAMS.arithmetic))
  const wide = await deploy(deployer(PROGRAMS.wide))
  const probe = await deploy(recorded.Probe.bytecode)
  const table = await deploy(asm(FILL, write(0, SUM), op('RETURN', 0, size(SUM))))
  const { token, fixed, quoter, multicall } = await deployContracts(chain)

  await chain.send(invoke(token, 'grantRole', keccak256(toHex('MINTER_ROLE')), multicall.address))
  await chain.settle()
  const aggregate = (calls: { to: Hex; data: Hex }[]) =>
    invoke(
      multicall,
      'aggregate3',
      calls.map(({ to, data }) => [to, false, data]),
    )
  for (const batch of span(0, SLOTS / MINTS_AT_ONCE - 1)) {
    const holders = span(1, MINTS_AT_ONCE).map((index) => holder(batch * MINTS_AT_ONCE + index))
    await chain.send(aggregate(holders.map((to) => invoke(token, 'mint', to, parseEther('1')))))
  }
  const block = numberToHex(await chain.settle())

  const balanceOf = (n: number) => invoke(token, 'balanceOf', holder(1 + (n % SLOTS)))
  const burn = encodeFunctionData({ abi: recorded.Probe.abi, functionName: 'burn', args: [40_000n] })
  const calls = {
    arithmetic: (n: number) => ({ to: arithmetic, data: word(n + 2) }),
    wide: (n: number) => ({ to: wide, data: word(n + 2) }),
    hashes: (n: number) => ({ to: probe, data: burn + word(n).slice(2) }),
    slots: (n: number) => ({ to: table, data: word(n) }),
    // Large enough to cross a tick.
    quote: (n: number) =>
      invoke(quoter, 'quoteExactInputSingle', token.address, fixed.address, 3000, parseEther('2500') + BigInt(n), 0n),
    multicall: (n: number) => aggregate(span(1, 100).map((index) => balanceOf(n + index * 17))),
    balanceOf,
    transfer: (n: number) => ({ from: chain.owner, ...invoke(token, 'transfer', holder(1 + (n % SLOTS)), BigInt(n)) }),
  }
  return { block, calls, holders: SLOTS, other: invoke(fixed, 'totalSupply') }
}
