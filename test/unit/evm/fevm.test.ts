import { bn254 } from '@noble/curves/bn254.js'
import { concat, getContractAddress, keccak256, numberToHex, sha256, slice } from 'viem'
import { describe, expect, test } from 'vitest'
import { maskId } from '../../../src/codec/address.ts'
import { LAST_KNOWN_VERSION } from '../../../src/codec/network-versions.ts'
import {
  asm,
  calling,
  creating,
  deployer,
  op,
  type Part,
  RETURN_CALL,
  returning,
  write,
} from '../../support/assembly.ts'
import { address, MAIN, NOBODY, OTHER, program, sharedGateway, wordsOf } from '../../support/evm.ts'
import { useGateway } from '../../support/gateway.ts'
import { lotus, scenario } from '../../support/recording.ts'

const gateway = sharedGateway()
const run = async (code: Part, other?: Part) => wordsOf(await gateway().call('eth_call', ...program(code, other)))

const EMPTY_HASH = BigInt(keccak256('0x'))
const POWER_ACTOR = BigInt(maskId(4))
const UNUSED_ID = BigInt(maskId(999_999))
const DESTROYED = BigInt(scenario.contracts.Child)

describe('where the FEVM differs from Ethereum', () => {
  test('a call gives an absent address an actor, and a static call does not', async () => {
    const hash = op('EXTCODEHASH', NOBODY)
    const seen = await run(returning(calling(NOBODY, { kind: 'STATICCALL' }), hash, calling(NOBODY), hash))
    expect(seen).toEqual([1n, 0n, 1n, EMPTY_HASH])
  })

  test('a payment to an unused id succeeds and moves nothing', async () => {
    const [, block, overrides] = program(returning(calling(UNUSED_ID, { value: 5 }), 'SELFBALANCE'))
    const { Probe } = scenario.contracts
    const onProbe = { [Probe]: overrides[address(MAIN)] }
    expect(wordsOf(await gateway().call('eth_call', { to: Probe }, block, onProbe))).toEqual([1n, 100n])
  })

  test('a built-in actor has the code 0xfe, which cannot be delegated to', async () => {
    const seen = await run(
      returning(
        op('EXTCODESIZE', POWER_ACTOR),
        op('EXTCODEHASH', POWER_ACTOR),
        calling(POWER_ACTOR, { kind: 'DELEGATECALL' }),
      ),
    )
    expect(seen).toEqual([1n, BigInt(keccak256('0xfe')), 0n])
  })

  test('a masked id is the same account as its f410 address', async () => {
    const { chain } = gateway()
    const { Token } = scenario.contracts
    const id = BigInt(maskId((await chain.actors.idOf(Token, await chain.rounds.get('latest'))) ?? 0))
    const seen = await run(returning(op('EXTCODEHASH', id), op('EXTCODEHASH', BigInt(Token))))
    expect(seen).toEqual(Array(2).fill(BigInt(keccak256(lotus('eth_getCode', Token, 'latest')))))
  })

  test('a destroyed contract still exists, without code', async () => {
    expect(await run(returning(op('EXTCODESIZE', DESTROYED), op('EXTCODEHASH', DESTROYED)))).toEqual([0n, EMPTY_HASH])
  })

  test('an Ethereum-sized offer of gas runs out, but the stipend of a transfer does not', async () => {
    const offers = [{ gas: 30_000 }, { gas: 2300 }, { gas: 0, value: 1 }, { gas: 2300, value: 1 }]
    expect(await run(returning(...offers.map((offer) => calling(OTHER, offer))), 'STOP')).toEqual([0n, 1n, 1n, 0n])
  })

  test('a static call to an absent address needs no gas', async () => {
    expect(await run(returning(calling(NOBODY, { kind: 'STATICCALL', gas: 0 }), calling(NOBODY, { gas: 0 })))).toEqual([
      1n,
      0n,
    ])
  })

  test("Filecoin's precompiles turn an address into its id and back", async () => {
    const f410 = `0x040a${scenario.contracts.Token.slice(2)}` as const
    const code = asm(
      write(0, f410),
      calling((0xfen << 152n) + 1n, { input: [0, 22], output: [0, 32] }),
      calling((0xfen << 152n) + 2n, { input: [0, 32] }),
      RETURN_CALL,
    )
    expect(slice(await gateway().call('eth_call', ...program(code)), 32)).toBe(f410)
  })

  test('a call to a reserved method of an actor is refused without asking the node', async () => {
    const code = (method: number) =>
      asm(
        op('MSTORE', 0, method),
        op('MSTORE', 128, 192),
        returning(calling((0xfen << 152n) + 5n, { kind: 'DELEGATECALL', input: [0, 224] })),
      )
    expect(await run(code(1023))).toEqual([0n])
    await expect(run(code(1024))).rejects.toThrow(/needs the Filecoin node/)
  })

  test('a pairing checks its points and their product', async () => {
    const { x, y } = bn254.G2.Point.BASE.toAffine()
    const pair = (gy: bigint) =>
      concat([1n, gy, x.c1, x.c0, y.c1, y.c0].map((value) => numberToHex(value, { size: 32 })))
    const check = (gy: bigint) =>
      run(asm(write(0, concat([pair(2n), pair(gy)])), calling(8, { input: [0, 384] }), RETURN_CALL))
    expect([await check(bn254.fields.Fp.neg(2n)), await check(2n), await check(3n)]).toEqual([[1n, 1n], [1n, 0n], [0n]])
  })

  test('a failure burns no gas, so the caller goes on', async () => {
    expect(await run(returning(...Array(8).fill(calling(OTHER)), 7), 'INVALID')).toEqual([...Array(8).fill(0n), 7n])
  })

  test('a contract that names itself in self-destruct keeps its balance and lives to the end of the message', async () => {
    const seen = await run(
      returning(calling(OTHER, { value: 9 }), op('BALANCE', OTHER), op('EXTCODESIZE', OTHER)),
      op('SELFDESTRUCT', 'ADDRESS'),
    )
    expect(seen).toEqual([1n, 9n, 2n])
  })

  test('a log of over 8 KiB fails', async () => {
    const logging = (size: number) => run(returning(calling(OTHER)), op('LOG1', 0, size, 0))
    expect([await logging(8160), await logging(8161)]).toEqual([[1n], [0n]])
  })

  test('a precompile ignores the gas that it is offered, and a reserved address without one succeeds', async () => {
    const hashing = asm(write(0, '0x616263'), calling(2, { gas: 0, input: [0, 3] }), RETURN_CALL)
    expect(await run(hashing)).toEqual([1n, BigInt(sha256('0x616263'))])
    expect(await run(returning(calling(10), op('EXTCODEHASH', 10), op('EXTCODEHASH', 2)))).toEqual([1n, 0n, EMPTY_HASH])
  })

  test('a failed create uses a nonce, unless it could not pay', async () => {
    const seen = await run(
      returning(
        creating(asm('INVALID')),
        creating(deployer('0x00'), 101),
        creating(deployer('0xef')),
        creating(deployer('0x00')),
      ),
    )
    expect(seen).toEqual([0n, 0n, 0n, BigInt(getContractAddress({ from: address(MAIN), nonce: 2n }))])
  })

  test('a create takes over a placeholder with its balance, and fails on a contract', async () => {
    const initcode = deployer('0x00')
    const target = BigInt(
      getContractAddress({ opcode: 'CREATE2', from: address(MAIN), bytecode: initcode, salt: '0x01' }),
    )
    const create = creating(initcode, 2, 1)
    expect(await run(returning(calling(target, { value: 3 }), create, create, op('BALANCE', target)))).toEqual([
      1n,
      target,
      0n,
      5n,
    ])
  })

  test('the coinbase is zero and the gas limit that of one block', async () => {
    expect(await run(returning('COINBASE', 'GASLIMIT', 'CHAINID'))).toEqual([0n, 10n ** 10n, BigInt(scenario.chainId)])
  })
})

describe('frames', () => {
  test('a revert takes back storage, transient storage and value', async () => {
    const failing = asm(op('SSTORE', 0, 7), op('TSTORE', 0, 7), calling(NOBODY, { value: 5 }), op('REVERT', 0, 0))
    const seen = await run(
      returning(
        calling(OTHER, { kind: 'DELEGATECALL' }),
        op('SLOAD', 0),
        op('TLOAD', 0),
        'SELFBALANCE',
        op('EXTCODEHASH', NOBODY),
      ),
      failing,
    )
    expect(seen).toEqual([0n, 0n, 0n, 100n, 0n])
  })

  test.each([
    op('SSTORE', 0, 0),
    op('TSTORE', 0, 0),
    op('LOG0', 0, 0),
    op('CREATE', 0, 0, 0),
    op('SELFDESTRUCT', 0),
    calling(2, { value: 1 }),
  ])('a static call refuses %s', async (change) => {
    expect(await run(returning(calling(OTHER, { kind: 'STATICCALL' }), calling(OTHER)), change)).toEqual([0n, 1n])
  })

  test.each([
    ['INVALID', 'invalid opcode: INVALID'],
    ['0xf2', 'invalid opcode: not defined on Filecoin'],
    ['0x49', 'invalid opcode: not defined on Filecoin'],
    ['0x0c', 'invalid opcode: not defined on Filecoin'],
    ['POP', 'stack underflow'],
    [asm(Array(1025).fill('PUSH0')), 'stack limit reached 1024'],
    [op('JUMP', 0), 'invalid jump destination'],
    [op('RETURNDATACOPY', 0, 1, 0), 'memory or return data out of bounds; its changes were reverted'],
    [op('MLOAD', 2n ** 32n), 'memory or return data out of bounds; its changes were reverted'],
  ])('failure %# has its own words, and not the code of a revert', async (code, message) => {
    expect((await gateway().ethereum.ask('eth_call', program(code))).error).toEqual({ code: -32000, message })
  })
})

describe('network versions', () => {
  async function at(version: number, code: Part) {
    const intercept = (method: string) => (method === 'Filecoin.StateNetworkVersion' ? { result: version } : undefined)
    const { result, error } = await (await useGateway({ node: { intercept } })).ask('eth_call', program(code))
    return result ? wordsOf(result) : error.message.split(';')[0]
  }

  test.each([
    [24, asm(op('MCOPY', 0, 0, 0), returning(1))],
    [25, returning(op('ISZERO', op('TLOAD', 0)))],
    [28, returning(op('CLZ', 2n ** 254n))],
  ])('an opcode is undefined before version %i', async (version, code) => {
    expect([await at(version - 1, code), await at(version, code)]).toEqual([
      'invalid opcode: not defined on Filecoin',
      [1n],
    ])
  })

  test('before it is a precompile, 0x100 is an address like any other', async () => {
    const code = returning(calling(0x100, { gas: 100 }), op('EXTCODEHASH', 0x100))
    expect([await at(27, code), await at(28, code)]).toEqual([
      [0n, 0n],
      [1n, EMPTY_HASH],
    ])
  })

  test.each([creating('0x00'), op('SELFDESTRUCT', 0)])('before version 21, %s is left to the node', async (code) => {
    expect([await at(20, code), await at(21, code)]).toEqual([expect.stringMatching(/needs the Filecoin node/), []])
  })

  test.each(['0x0c', asm(calling(0x12)), op('SELFDESTRUCT', 0)])(
    'after the last known version, %s is left to the node',
    async (code) => {
      expect(await at(LAST_KNOWN_VERSION + 1, code)).toMatch(/needs the Filecoin node/)
    },
  )
})
