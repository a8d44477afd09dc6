/** What graph-node 0.44 requires, by chain/ethereum/src in its source and the alloy 2.0.5 types with which it decodes. */
import { encodeFunctionData } from 'viem'
import { expect, test } from 'vitest'
import { z } from 'zod'
import {
  Address,
  Bloom,
  Bytes,
  faults,
  fields,
  Hash,
  nullRounds,
  Quantity,
  startExplored,
} from '../../support/explorers.ts'
import { useGateway } from '../../support/gateway.ts'
import { hex } from '../../support/questions/pattern.ts'
import { contracts, type Json, lotus, scenario } from '../../support/recording.ts'

// runtime/runtime_adapter.rs
const CALL_GAS = hex(50_000_000)

// call_helper.rs: with any of these words, a failed call is stored for ever as a revert.
const FINAL =
  /revert|invalid jump|invalid opcode|stack limit|out of gas|stack ?(under|over)flow|vm execution error|notactivated/i

// env.rs
const TRACE_STEP = 50

const { gateway, results, blocks, transactions } = await startExplored()
const { Probe, Token } = scenario.contracts
const latest = { blockHash: blocks.at(-1).hash }

const Header = z.object({
  ...fields(Hash, 'hash parentHash sha3Uncles stateRoot transactionsRoot receiptsRoot mixHash'),
  ...fields(Quantity, 'number timestamp difficulty gasLimit gasUsed'),
  miner: Address,
  logsBloom: Bloom,
  extraData: Bytes,
  nonce: Bytes.length(18),
})

const Signed = z.object({
  ...fields(Quantity, 'nonce gas value r s v blockNumber transactionIndex'),
  ...fields(Hash, 'hash blockHash'),
  from: Address,
  input: Bytes,
})

const Transaction = z.discriminatedUnion('type', [
  Signed.extend({ type: z.literal('0x0'), gasPrice: Quantity }),
  Signed.extend({
    type: z.literal('0x2'),
    ...fields(Quantity, 'chainId maxFeePerGas maxPriorityFeePerGas'),
    accessList: z.tuple([]),
  }),
])

const Receipt = z.object({
  ...fields(Quantity, 'type status cumulativeGasUsed gasUsed effectiveGasPrice'),
  transactionHash: Hash,
  from: Address,
  logsBloom: Bloom,
  logs: z.object({ address: Address, topics: Hash.array(), data: Bytes }).array(),
})

const Trace = z.object({
  type: z.enum(['call', 'create', 'suicide', 'reward']),
  result: z.object({ gasUsed: Quantity, output: Bytes.nullish() }).nullish(),
  subtraces: z.int(),
  traceAddress: z.int().array(),
  blockHash: Hash,
  blockNumber: z.int(),
})

/** A call as it sends one: no sender, the same bytes as `input` and `data`, and Ethereum-sized gas. */
function callOf(functionName: string, argument: bigint) {
  const data = encodeFunctionData({ abi: contracts.Probe.abi, functionName, args: [argument] })
  return { to: Probe, input: data, data, gas: CALL_GAS }
}

async function tracesInSteps(call: typeof gateway.call, filter: object) {
  const traces: Json[] = []
  for (let from = 0; from <= scenario.blocks.latest; from += TRACE_STEP) {
    const to = Math.min(from + TRACE_STEP - 1, scenario.blocks.latest)
    traces.push(...(await call('trace_filter', { fromBlock: hex(from), toBlock: hex(to), ...filter })))
  }
  return traces
}

test('it can identify the network, by its version and block 0', async () => {
  expect(await gateway.call('net_version')).toBe(String(scenario.chainId))
  expect(await gateway.call('eth_chainId')).toBe(hex(scenario.chainId))
  expect(faults(Header, [await gateway.call('eth_getBlockByNumber', '0x0', false)])).toEqual([])
})

test('blocks and transactions decode, and a parent is found by its hash', async () => {
  expect(faults(Header, blocks)).toEqual([])
  expect(faults(Transaction, transactions)).toEqual([])
  const parents = await results(
    'eth_getBlockByHash',
    blocks.slice(1).map(({ parentHash }) => [parentHash, true]),
  )
  expect(parents).toEqual(blocks.slice(0, -1))
})

test('a null round is an error that it knows, never null', async () => {
  const answer = await gateway.ask('eth_getBlockByNumber', [nullRounds[0], false])
  expect(answer.error.message).toContain('requested epoch was a null round')
})

test("a block's receipts, asked for by hash in either form, decode and name that block", async () => {
  const receipts = (
    await results(
      'eth_getBlockReceipts',
      blocks.map(({ hash }) => [{ blockHash: hash }]),
    )
  ).flat()
  expect(faults(Receipt, receipts)).toEqual([])
  expect(receipts.map((r) => [r.blockHash, r.transactionHash])).toEqual(transactions.map((t) => [t.blockHash, t.hash]))
  expect(
    (
      await results(
        'eth_getBlockReceipts',
        blocks.map(({ hash }) => [hash]),
      )
    ).flat(),
  ).toEqual(receipts)
})

test('state is read at a block hash', async () => {
  const { address } = scenario.accounts.alice
  expect(await gateway.call('eth_getBalance', address, latest)).toBe(lotus('eth_getBalance', address, 'latest'))
  expect(await gateway.call('eth_getCode', Token, latest)).toBe(contracts.Token.deployedBytecode)
})

test('its 50 million gas does not fail a call that needs more on Filecoin', async () => {
  const heavy = callOf('recurse', 60n)
  const needed = lotus('eth_estimateGas', { from: scenario.accounts.bob.address, to: Probe, data: heavy.data })
  expect(Number(needed)).toBeGreaterThan(Number(CALL_GAS))
  expect(await gateway.call('eth_call', heavy, latest)).toBe('0x')
})

test.each([0n, 1n, 2n, 3n, 4n])('a contract that fails in way %i reads as final', async (how) => {
  expect((await gateway.ask('eth_call', [callOf('fail', how), latest])).error.message).toMatch(FINAL)
})

test("a node's own failure does not read as final, whatever its words", async () => {
  const error = { code: 1, message: 'vm execution error: reverted tipset, out of gas' }
  const intercept = (method: string) => (/StateGetActor|StateCall/.test(method) ? { error } : undefined)
  const { ask } = await useGateway({ node: { intercept }, settings: { indexWindow: 0 } })
  expect((await ask('eth_call', [callOf('burn', 1n), 'latest'])).error.message).not.toMatch(FINAL)
})

test('trace_filter by callee decodes, and has the calls of a handler', async () => {
  const traces = await tracesInSteps(gateway.call, { toAddress: Object.values(scenario.contracts) })
  expect(faults(Trace, traces)).toEqual([])
  expect(traces).toContainEqual(
    expect.objectContaining({
      transactionHash: scenario.transactions.tokenTransfer.hash,
      action: expect.objectContaining({ to: Token }),
    }),
  )
})

// It asks in this way at the tip, and for more than 100 contracts.
test.each(['filecoin', 'ethereum'])('trace_filter without addresses decodes in the %s dialect', async (dialect) => {
  const traces = await tracesInSteps(dialect === 'ethereum' ? gateway.ethereum.call : gateway.call, {})
  expect(faults(Trace, traces)).toEqual([])
  expect(traces).toContainEqual(expect.objectContaining({ type: 'create', error: expect.any(String) }))
  // It gives up on a block that has transactions and no trace.
  expect(traces.map((trace) => trace.blockHash)).toEqual(expect.arrayContaining(transactions.map((t) => t.blockHash)))
})
