/** What Blockscout 11.2 requires of `/` with CHAIN_TYPE=filecoin. Comments name its source files. */

import { once } from 'node:events'
import { chunk } from 'es-toolkit'
import { expect, onTestFinished, test } from 'vitest'
import { WebSocket } from 'ws'
import { z } from 'zod'
import {
  Address,
  Bloom,
  Bytes,
  faults,
  fields,
  Hash,
  nullRounds,
  numbers,
  Quantity,
  realNumbers,
  startExplored,
} from '../../support/explorers.ts'
import { useGateway } from '../../support/gateway.ts'
import { type Json, lotus, scenario } from '../../support/recording.ts'

// config/runtime.exs
const BATCH = { most: 500, receipts: 250, balances: 100, blocks: 10, traces: 10 }

const { batch, results, blocks, transactions } = await startExplored()

// ethereum_jsonrpc/block.ex
const Block = z.object({
  ...fields(Quantity, 'number timestamp difficulty gasLimit gasUsed size baseFeePerGas'),
  ...fields(Hash, 'hash parentHash receiptsRoot stateRoot transactionsRoot'),
  miner: Address,
  extraData: Bytes,
  logsBloom: Bloom,
})

// ethereum_jsonrpc/transaction.ex
const Transaction = z.object({
  ...fields(Quantity, 'blockNumber transactionIndex gas gasPrice nonce value type r s v'),
  ...fields(Hash, 'hash blockHash'),
  from: Address,
  to: Address.nullable(),
  input: Bytes,
})

// ethereum_jsonrpc/receipt.ex and log.ex
const Receipt = z.object({
  ...fields(Quantity, 'transactionIndex cumulativeGasUsed gasUsed'),
  transactionHash: Hash,
  contractAddress: Address.nullable(),
  status: z.enum(['0x0', '0x1']),
  logs: z.array(
    z.object({
      ...fields(Quantity, 'blockNumber logIndex'),
      ...fields(Hash, 'blockHash transactionHash'),
      address: Address,
      data: Bytes,
      topics: Hash.array(),
    }),
  ),
})

// ethereum_jsonrpc/filecoin.ex and geth/call.ex: a null `result`, a reward or a self-destruct matches no clause.
const Trace = z.object({
  type: z.enum(['call', 'create']),
  action: z.object({ from: Address, gas: Quantity, value: Quantity }),
  result: z.object({ gasUsed: Quantity }),
  traceAddress: z.int().array(),
  blockNumber: z.int(),
  transactionHash: Hash,
  transactionPosition: z.int(),
})

const tracesByBlock = async () =>
  (
    await Promise.all(
      chunk(realNumbers, BATCH.traces).map((some) =>
        results(
          'trace_block',
          some.map((number) => [number]),
        ),
      ),
    )
  ).flat()

test('blocks and transactions have every field that it matches on', () => {
  expect(faults(Block, blocks)).toEqual([])
  expect(faults(Transaction, transactions)).toEqual([])
})

// indexer/block/catchup/fetcher.ex compares the whole message.
test('a null round fails alone in its batch, with the bare message', async () => {
  const ask = (some: string[]) =>
    batch(
      'eth_getBlockByNumber',
      some.map((number) => [number, true]),
    )
  const answers = (await Promise.all(chunk(numbers, BATCH.blocks).map(ask))).flat()
  expect(nullRounds).not.toEqual([])
  expect(answers.map(({ result, error }) => error?.message ?? result.number)).toEqual(
    numbers.map((number) => (nullRounds.includes(number) ? 'requested epoch was a null round' : number)),
  )
})

// explorer/chain/import/runner/blocks.ex takes consensus from blocks that disagree.
test('each block names the nearest real one before it as its parent', () => {
  expect(blocks.slice(1).map((block) => block.parentHash)).toEqual(blocks.slice(0, -1).map((block) => block.hash))
})

test('every transaction has its receipt, in batches of 250 and by block', async () => {
  const ask = (some: Json[]) =>
    results(
      'eth_getTransactionReceipt',
      some.map(({ hash }) => [hash]),
    )
  const receipts = (await Promise.all(chunk(transactions, BATCH.receipts).map(ask))).flat()
  expect(receipts.length).toBeGreaterThan(BATCH.receipts)
  expect(faults(Receipt, receipts)).toEqual([])
  expect(
    (
      await results(
        'eth_getBlockReceipts',
        realNumbers.map((number) => [number]),
      )
    ).flat(),
  ).toEqual(receipts)

  const logKeys = receipts.flatMap(({ logs }) => logs.map((log: Json) => `${log.blockHash} ${log.logIndex}`))
  expect(new Set(logKeys).size).toBe(logKeys.length)
})

test.each([BATCH.balances, BATCH.most])('a batch of %i past balances is answered in full', async (size) => {
  const calls = realNumbers
    .flatMap((number) => Object.values(scenario.accounts).map(({ address }) => [address, number]))
    .slice(-size)
  const answers = await batch('eth_getBalance', calls)
  expect(answers.map(({ id }) => id)).toEqual([...Array(size).keys()])
  expect(faults(z.object({ result: Quantity }), answers)).toEqual([])
})

test('trace_block has only calls and creates, each with a result even when it failed', async () => {
  const traces = (await tracesByBlock()).flat()
  expect(faults(Trace, traces)).toEqual([])
  const having = (type: string, failed: boolean) =>
    traces.filter((trace) => trace.type === type && 'error' in trace === failed)
  for (const failed of [true, false]) {
    expect(faults(z.object({ action: z.object({ to: Address, input: Bytes }) }), having('call', failed))).toEqual([])
    expect(faults(z.object({ action: z.object({ init: Bytes }) }), having('create', failed))).toEqual([])
  }
  expect(faults(z.object({ result: z.object({ address: Address, code: Bytes }) }), having('create', false))).toEqual([])
})

// It numbers frames until the hash changes, and explorer/chain/import/runner/internal_transactions.ex wants every index.
test('trace_block gives each transaction one run of frames, its top frame first', async () => {
  const traces = (await tracesByBlock()).flat()
  const firstOfRuns = traces.filter((trace, i) => trace.transactionHash !== traces[i - 1]?.transactionHash)
  expect(firstOfRuns.map((trace) => [trace.transactionHash, trace.transactionPosition, trace.traceAddress])).toEqual(
    transactions.map(({ hash, transactionIndex }) => [hash, Number(transactionIndex), []]),
  )
})

test('the number that newHeads gives can be fetched at once', async () => {
  const { url, call, moveHead } = await useGateway({ head: scenario.blocks.busy })
  const socket = new WebSocket(url.replace('http', 'ws'))
  onTestFinished(() => socket.terminate())
  const messages: Json[] = []
  socket.on('message', (data) => messages.push(JSON.parse(String(data))))
  await once(socket, 'open')
  socket.send(JSON.stringify({ jsonrpc: '2.0', id: 1, method: 'eth_subscribe', params: ['newHeads'] }))
  await expect.poll(() => messages.length).toBe(1)
  await moveHead(scenario.blocks.busy + 1)
  await expect.poll(() => messages.length).toBe(2)
  const { number } = messages[1].params.result
  expect(Number(number)).toBe(scenario.blocks.busy)
  expect((await call('eth_getBlockByNumber', number, true)).hash).toBe(
    lotus('eth_getBlockByNumber', number, false).hash,
  )
})
