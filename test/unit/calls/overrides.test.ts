import { encodeFunctionData, getContractAddress, numberToHex, sha256 } from 'viem'
import { describe, expect, test } from 'vitest'
import { asm, calling, op, returning } from '../../support/assembly.ts'
import { address, MAIN, NOBODY, program, sharedGateway, wordsOf } from '../../support/evm.ts'
import { contracts, lotus, scenario } from '../../support/recording.ts'

const gateway = sharedGateway()
const { Probe } = scenario.contracts
const { alice, ghost } = scenario.accounts
const word = (value: number) => numberToHex(value, { size: 32 })
const call = async (...params: unknown[]) => wordsOf(await gateway().call('eth_call', ...params))
const refusal = async (...params: unknown[]) => (await gateway().ask('eth_call', params)).error
const probing = (functionName: string) => ({
  to: Probe,
  data: encodeFunctionData({ abi: contracts.Probe.abi, functionName }),
})

describe('state overrides', () => {
  const code = returning(op('SLOAD', 0), op('SLOAD', 1))
  const stored = BigInt(
    lotus('eth_getStorageAt', Probe, '0x0', 'latest') ?? lotus('eth_call', probing('stored'), 'latest'),
  )

  test('stateDiff keeps the other slots and state drops them', async () => {
    expect(await call({ to: Probe }, 'latest', { [Probe]: { code, stateDiff: { [word(1)]: word(5) } } })).toEqual([
      stored,
      5n,
    ])
    expect(await call({ to: Probe }, 'latest', { [Probe]: { code, state: { [word(1)]: word(5) } } })).toEqual([0n, 5n])
    expect(await call({ to: Probe }, 'latest', { [Probe]: { code, state: {} } })).toEqual([0n, 0n])
  })

  test('they leave nothing behind for the next call', async () => {
    expect(await call(probing('stored'), 'latest', { [Probe]: { stateDiff: { '0x0': '0x9' } } })).toEqual([9n])
    expect(await call(probing('stored'), 'latest')).toEqual([stored])
  })

  test('a balance lets an absent sender pay', async () => {
    const payment = { from: ghost.address, to: alice.address, value: '0x5' }
    expect(await refusal(payment)).toMatchObject({ message: expect.stringMatching(/^insufficient funds for transfer/) })
    expect(await call(payment, 'latest', { [ghost.address]: { balance: '0x5' } })).toEqual([])
  })

  test("a nonce decides a new contract's address", async () => {
    const deploying = (nonce: string) =>
      call({ from: alice.address, data: returning('ADDRESS') }, 'latest', { [alice.address]: { nonce } })
    expect(await deploying('0x100')).toEqual([BigInt(getContractAddress({ from: alice.address, nonce: 0x100n }))])
  })

  test('a precompile can be replaced, and moved', async () => {
    const [request, block, own] = program(
      asm(calling(2, { output: [0, 32] }), calling(NOBODY, { output: [32, 32] }), op('RETURN', 0, 64)),
    )
    const moved = { [address(2)]: { code: returning(7), movePrecompileToAddress: address(NOBODY) } }
    expect(await call(request, block, { ...own, ...moved })).toEqual([7n, BigInt(sha256('0x'))])
  })

  test.each([
    [{ [Probe]: { state: {}, stateDiff: {} } }, /both 'state' and 'stateDiff'/],
    [{ [Probe]: { storage: {} } }, /only these fields/],
    [{ [Probe]: { stateDiff: { '0x1': '0x1', '0x01': '0x2' } } }, /given twice/],
    [{ '0x12': {} }, /expected an address/],
    [{ [Probe]: { movePrecompileToAddress: address(NOBODY) } }, /not a precompile/],
  ])('%j is refused', async (overrides, words) => {
    expect((await refusal({ to: Probe }, 'latest', overrides)).message).toMatch(words)
  })
})

describe('block overrides', () => {
  test('each reaches its opcode', async () => {
    const code = returning('NUMBER', 'TIMESTAMP', 'GASLIMIT', 'COINBASE', 'PREVRANDAO', 'BASEFEE')
    const block = {
      number: '0x100',
      time: '0x2',
      gasLimit: '0x3',
      feeRecipient: address(4),
      prevRandao: word(5),
      baseFeePerGas: '0x6',
    }
    expect(await call(...program(code), block)).toEqual([256n, 2n, 3n, 4n, 5n, 6n])
  })

  test('blocks up to the real one keep their hashes', async () => {
    const { latest } = scenario.blocks
    const seen = await call(...program(returning(op('BLOCKHASH', latest), op('BLOCKHASH', latest + 1))), {
      number: numberToHex(latest + 5),
    })
    expect(seen).toEqual([BigInt(lotus('eth_getBlockByNumber', 'latest', false).hash), 0n])
  })

  test.each([{ blobBaseFee: '0x1' }, { withdrawals: [{}] }, { height: '0x1' }])(
    '%j is refused, not ignored',
    async (block) => {
      expect(await refusal({ to: Probe }, 'latest', null, block)).toMatchObject({ code: -32602 })
    },
  )
})

test('a call that needs both the node and an override is refused, in words that read as no revert', async () => {
  gateway().node.takeCalls()
  expect(await refusal(...program(op('MSTORE', 2 ** 30, 1)))).toEqual({
    code: -32000,
    message: expect.stringMatching(
      /^this call needs the Filecoin node, since it uses over 30000000 EVM gas, but the node cannot apply overrides, and the gateway's FVM cannot run it: it /,
    ),
  })
  expect(Object.keys(gateway().node.takeCalls()).join()).not.toMatch(/StateCall|StateCompute/)
})

describe('the request', () => {
  test('gas is ignored', async () => {
    expect(await call({ ...probing('stored'), gas: '0x1' })).toEqual(await call(probing('stored')))
  })

  test('input and data must agree', async () => {
    expect((await refusal({ to: address(MAIN), input: '0x01', data: '0x02' })).message).toMatch(/"data" and "input"/)
    expect(await call({ to: address(MAIN), input: '0x01', data: '0x01' })).toEqual([])
  })

  test("another chain's id is refused", async () => {
    expect((await refusal({ to: Probe, chainId: '0x1' })).message).toMatch(/chainId does not match/)
  })

  test('a null round is a block of its own only in the ethereum dialect', async () => {
    const height =
      Array.from({ length: scenario.blocks.latest }, (_, n) => n).findLast(
        (n) => !lotus('eth_getBlockByNumber', numberToHex(n), false),
      ) ?? 0
    const params = program(returning('NUMBER', 'TIMESTAMP'), undefined, numberToHex(height))
    const nullRound = await gateway().ethereum.call('eth_getBlockByNumber', numberToHex(height), false)
    expect(wordsOf(await gateway().ethereum.call('eth_call', ...params))).toEqual([
      BigInt(height),
      BigInt(nullRound.timestamp),
    ])
    expect((await call(...params))[0]).toBeLessThan(height)
  })
})

describe('eth_getStorageValues', () => {
  test('gives what eth_getStorageAt gives for each slot', async () => {
    const slots = [word(0), word(1), word(99)]
    const each = await Promise.all(slots.map((slot) => gateway().call('eth_getStorageAt', Probe, slot, 'latest')))
    expect(each[0]).not.toBe(word(0))
    expect(
      await gateway().call('eth_getStorageValues', { [Probe]: slots, [ghost.address]: [word(0)] }, 'latest'),
    ).toEqual({ [Probe]: each, [ghost.address]: [word(0)] })
  })

  test.each([
    [{}, -32602],
    [{ [Probe]: Array(1025).fill('0x0') }, -38026],
  ])('refuses too few or too many', async (slots, code) => {
    expect((await gateway().ask('eth_getStorageValues', [slots])).error.code).toBe(code)
  })
})
