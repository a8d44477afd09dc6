/** Measures a program's Filecoin gas on a live Lotus, and what the gateway counts for it, on storage of several shapes. */
import { concat, type Hex, numberToHex, size } from 'viem'
import { createGateway } from '../../../src/app.ts'
import { fromHex } from '../../../src/codec/bytes.ts'
import { BLOCK_GAS_LIMIT } from '../../../src/codec/message.ts'
import { InterpreterFallback } from '../../../src/evm/outcome.ts'
import { BACKGROUND } from '../../../src/limits/index.ts'
import { resolveSettings } from '../../../src/settings/index.ts'
import { asm, calling, deployer, op, type Part, repeat, returning } from '../../support/assembly.ts'
import { ask } from './compare.ts'
import { createDeployer } from './deployer.ts'

export const SLOTS = 1631

/** Each turns the number on top of the stack into a key, and leaves the number below it. */
export const KEYS = {
  neighbours: asm('DUP1'),
  scattered: asm('DUP1', 0, 'MSTORE', op('KECCAK256', 0, 32)),
  array: asm('DUP1', 7n << 250n, 'ADD'),
  /** A full node at every level. */
  deep: asm('DUP1', 31, 'AND', 'DUP2', 5, 'SHR', 5, 'MUL', 1, 'ADD', 'SHL', 'NOT'),
  /** A node of two at every level. */
  narrow: asm(1, 'DUP2', 5, 'MUL', 'SHL', 'NOT'),
}

export type Shape = keyof typeof KEYS | 'empty'

const unless = (condition: Part, body: Hex) => asm(condition, size(body) + 3, 'PC', 'ADD', 'JUMPI', body, 'JUMPDEST')

/**
 * Its input is a word and a constructor. It runs what that leaves on its own storage, and fails if that does.
 * If the word is not zero it returns the gas that is left, which only the node can tell.
 */
const HOST = asm(
  unless('CALLDATASIZE', asm('STOP')),
  op('CALLDATACOPY', 0, 0, 'CALLDATASIZE'),
  op('CREATE', 0, 32, op('SUB', 'CALLDATASIZE', 32)),
  unless(calling('DUP5', { kind: 'DELEGATECALL' }), op('REVERT', 0, 0)),
  unless(op('MLOAD', 0), asm('STOP')),
  returning('GAS'),
)

const inputFor = (code: Hex, readsGas: boolean) => concat([numberToHex(+readsGas, { size: 32 }), deployer(code)])

export async function createGasMeter(lotus: string, key: Hex) {
  const chain = await createDeployer(lotus, key)
  const deploy = async (code: Hex) => (await chain.deploy({ abi: [], bytecode: deployer(code) })).address
  const hosts = {} as Record<Shape, Hex>
  for (const shape of ['empty', ...Object.keys(KEYS)] as Shape[]) hosts[shape] = await deploy(HOST)
  const longCode = await deploy(asm('STOP', `0x${'5b'.repeat(24_000)}`))
  await chain.settle()
  for (const [shape, keyOf] of Object.entries(KEYS)) {
    const fill = repeat(SLOTS, keyOf, -2, 'SWAP1', 'SSTORE')
    await chain.send({ to: hosts[shape as Shape], data: inputFor(fill, false), value: 1000n })
  }
  await chain.send({ to: hosts.empty, value: 1000n })
  const height = await chain.settle()

  const settings = { upstream: [lotus], logLevel: 'silent', indexWindow: 0, callTimeoutMs: 600_000 } as const
  const gateway = createGateway(resolveSettings(settings))
  const round = await gateway.services.chain.rounds.get(Number(height))

  /** Undefined if the program fails, or if the gateway leaves it to the node. */
  async function measureMessage(to: Hex, code: Hex) {
    const session = await gateway.services.calls.session(round, BACKGROUND)
    const ours = await session
      .run({ from: chain.owner, to, value: 0n, input: fromHex(inputFor(code, false)) })
      .catch((error: unknown) => {
        if (!(error instanceof InterpreterFallback)) throw error
      })
    if (!ours || ours.exitCode) return undefined
    const request = { from: chain.owner, to, data: inputFor(code, true) }
    const { result, error } = await ask(lotus, 'eth_call', request, numberToHex(height))
    if (!result) throw new Error(`the gateway ran ${code} on ${to}, and Lotus says: ${error?.message}`)
    return { real: Number(BLOCK_GAS_LIMIT - BigInt(result)), bound: Number(ours.gasUsed) }
  }

  /** The program's own share: what the message takes beyond one that stops before the program. */
  async function measure(shape: Shape, code: Hex) {
    const whole = await measureMessage(hosts[shape], asm('JUMPDEST', code))
    const without = whole && (await measureMessage(hosts[shape], asm('STOP', code)))
    return whole && without && { real: whole.real - without.real, bound: whole.bound - without.bound, whole }
  }

  const { networkVersion } = (await gateway.services.calls.session(round, BACKGROUND)).block
  return { measure, hosts, longCode, owner: chain.owner, networkVersion: await networkVersion(), close: gateway.close }
}
