import { createPublicClient, encodeFunctionData, type Hex, http, numberToHex, pad } from 'viem'
import { expect, test } from 'vitest'
import { bloomOf } from '../../../src/codec/index.ts'
import { asm, calling, creating, deployer, op, repeat, returning } from '../../support/assembly.ts'
import { address, MAIN, NOBODY, OTHER, sharedGateway, wordsOf } from '../../support/evm.ts'
import { contracts, lotus, scenario } from '../../support/recording.ts'

const gateway = sharedGateway()
const { Token, Probe } = scenario.contracts
const { alice, ghost } = scenario.accounts
const latest = lotus('eth_getBlockByNumber', 'latest', false)
const after = (blocks: number) => numberToHex(Number(latest.number) + blocks)
const main = { to: address(MAIN) }
const withCode = (code: Hex) => ({ [address(MAIN)]: { code, balance: '0x64' } })
const simulate = (blockStateCalls: unknown[], options = {}) =>
  gateway().call('eth_simulateV1', { blockStateCalls, ...options })

test("viem's simulateBlocks sees one block's transfer in the next", async () => {
  const { abi } = contracts.Token
  const [first, second] = await createPublicClient({ transport: http(gateway().url) }).simulateBlocks({
    blocks: [
      { calls: [{ account: alice.address, to: Token, abi, functionName: 'transfer', args: [ghost.address, 7n] }] },
      { calls: [{ to: Token, abi, functionName: 'balanceOf', args: [ghost.address] }] },
    ],
  })
  expect(first?.calls[0]).toMatchObject({
    status: 'success',
    logs: [{ address: Token, data: pad('0x07'), blockHash: first?.hash, logIndex: 0 }],
  })
  expect(second?.calls[0]).toMatchObject({ result: 7n })
  expect([first?.parentHash, second?.parentHash]).toEqual([latest.hash, first?.hash])
})

test('gaps are filled, and BLOCKHASH sees real and simulated blocks', async () => {
  const code = returning('NUMBER', op('BLOCKHASH', op('SUB', 'NUMBER', 1)), op('BLOCKHASH', op('SUB', 'NUMBER', 3)))
  const blocks = await simulate([
    { blockOverrides: { number: after(3) }, stateOverrides: withCode(code), calls: [main] },
  ])
  const { blockDelay } = await gateway().chain.network()
  expect(blocks.map(({ timestamp }: { timestamp: Hex }) => Number(timestamp) - Number(latest.timestamp))).toEqual(
    [1, 2, 3].map((n) => n * blockDelay),
  )
  expect(wordsOf(blocks[2].calls[0].returnData)).toEqual([after(3), blocks[1].hash, latest.hash].map(BigInt))
})

test('a failed call has its error and keeps no logs, and the next goes on', async () => {
  const failing = (how: bigint) => ({
    to: Probe,
    data: encodeFunctionData({ abi: contracts.Probe.abi, functionName: 'fail', args: [how] }),
  })
  const [{ calls }] = await simulate([{ calls: [failing(0n), failing(2n), failing(4n), { to: alice.address }] }])
  expect(calls).toMatchObject([
    {
      status: '0x0',
      logs: [],
      error: { code: 3, message: 'execution reverted: plain words', data: expect.stringMatching(/^0x08c379a0/) },
    },
    { error: { message: 'execution reverted: division or modulo by zero' } },
    { error: { code: -32015, message: 'invalid opcode: INVALID' } },
    { status: '0x1' },
  ])
})

test("without an FVM, gas is an upper bound of Filecoin's", async () => {
  const { from, to, input, hash } = lotus('eth_getTransactionByHash', scenario.transactions.nest.hash)
  const mined = lotus('eth_getTransactionReceipt', hash)
  const before = numberToHex(Number(mined.blockNumber) - 1)
  const blockStateCalls = [{ calls: [{ from, to, input, value: lotus('eth_getTransactionByHash', hash).value }] }]
  const [{ calls, gasUsed }] = await gateway().call('eth_simulateV1', { blockStateCalls }, before)
  expect([calls[0].status, gasUsed]).toEqual([mined.status, calls[0].gasUsed])
  expect(Number(gasUsed)).toBeGreaterThan(Number(mined.gasUsed))
})

test('traceTransfers logs the payments that stand', async () => {
  const stateOverrides = {
    ...withCode(asm(calling(OTHER, { value: 2 }), calling(NOBODY, { value: 3 }))),
    [address(OTHER)]: { code: op('REVERT', 0, 0) },
  }
  const [{ calls }] = await simulate([{ stateOverrides, calls: [{ ...main, from: alice.address, value: '0x1' }] }], {
    traceTransfers: true,
  })
  const coin = `0x${'e'.repeat(40)}`
  expect(calls[0].logs).toMatchObject([
    { address: coin, topics: [expect.any(String), pad(alice.address), pad(address(MAIN))], data: pad('0x01') },
    { address: coin, topics: [expect.any(String), pad(address(MAIN)), pad(address(NOBODY))], data: pad('0x03') },
  ])
})

test('transient storage ends with its call, and a destroyed contract can be made again in the next', async () => {
  const child = deployer(asm(op('SSTORE', 0, 1), op('SELFDESTRUCT', 'CALLER')))
  const code = asm(returning(op('TLOAD', 0), asm(op('TSTORE', 0, 1), creating(child, 0, 1)), calling('DUP6')))
  const [{ calls }] = await simulate([{ stateOverrides: withCode(code), calls: [main, main] }])
  const [first, second] = calls.map(({ returnData }: { returnData: Hex }) => wordsOf(returnData))
  expect(first[1]).not.toBe(0n)
  expect(second).toEqual([0n, first[1], 1n])
})

test('full transactions count their nonces up', async () => {
  const payment = { from: ghost.address, to: alice.address }
  const [{ transactions }] = await simulate([{ calls: [payment, payment] }], { returnFullTransactions: true })
  expect(transactions).toMatchObject([
    { ...payment, nonce: '0x0' },
    { ...payment, nonce: '0x1', transactionIndex: '0x1' },
  ])
})

const paying = { from: alice.address, to: ghost.address, maxFeePerGas: '0xffffffffff' }

test.each([
  [-38020, [{ blockOverrides: { number: latest.number } }], false],
  [-38021, [{ blockOverrides: { time: latest.timestamp } }], false],
  [-38026, [{ blockOverrides: { number: after(257) } }], false],
  [-38014, [{ calls: [{ from: ghost.address, to: alice.address, value: '0x1' }] }], false],
  [-38010, [{ calls: [{ ...paying, nonce: '0x0' }] }], true],
  [-38011, [{ calls: [{ ...paying, nonce: '0xffff' }] }], true],
  [-38012, [{ calls: [{ ...paying, maxFeePerGas: '0x1' }] }], true],
  [-38014, [{ calls: [{ ...paying, from: ghost.address }] }], true],
  [-38013, [{ calls: [{ ...paying, gas: '0x5208' }] }], true],
  [
    -38015,
    [
      {
        blockOverrides: { baseFeePerGas: '0x0' },
        calls: [{ from: alice.address, to: ghost.address, gas: numberToHex(1e10 + 1) }],
      },
    ],
    true,
  ],
  [-32602, [], false],
  [-32000, [{ stateOverrides: withCode(op('MSTORE', 2 ** 30, 1)), calls: [main] }], false],
])('refuses with code %i', async (code, blocks, validation) => {
  await expect(simulate(blocks, { validation })).rejects.toMatchObject({ code })
})

test("a block's bloom is that of all its logs, however many", async () => {
  const [many, none] = await simulate([
    { stateOverrides: withCode(repeat(70, 'DUP1', 0, 0, 'LOG1')), calls: [main, main] },
    { calls: [] },
  ])
  const logs = many.calls.flatMap(({ logs }) => logs)
  expect(logs).toHaveLength(140)
  expect([many.logsBloom, none.logsBloom]).toEqual([bloomOf(logs), bloomOf([])])
})
