// Every Ethereum method that Lotus has too, with every tag and every spelling of an address or a hash.

import { readFileSync } from 'node:fs'
import { getAddress, type Hex, pad, toHex, zeroAddress } from 'viem'
import { expect, test, vi } from 'vitest'
import { differences } from '../../../src/cli/compare/differences.ts'
import { maskId } from '../../../src/codec/address.ts'
import { cidToHash } from '../../../src/codec/cid.ts'
import { newAddress, url } from '../clients/endpoint.ts'
import { account, contract, deployed, hashes, idOf, receipts, toProbe } from './activity.ts'
import { KNOWN } from './known.ts'
import { ask, atOneHead, lotus, lotusUrl, random } from './nodes.ts'

const upper = (hex: string) => `0x${hex.slice(2).toUpperCase()}`
const cross = (...lists: unknown[][]) =>
  lists.reduce<unknown[][]>((rows, list) => rows.flatMap((row) => list.map((one) => [...row, one])), [[]])
const masked = async (address: Hex) => maskId(BigInt((await idOf(address)).slice(2)))
const UNKNOWN = random.bytes(32)

const { blockNumber, blockHash } = random.pick(receipts)
const TAGS = ['latest', 'pending', 'safe', 'finalized', 'earliest']
const heights = [
  toHex(blockNumber),
  pad(toHex(blockNumber), { size: 8 }),
  toHex(1 + random.below(Number(blockNumber))),
  '0x0',
  '0xffffffff',
]
const numbers = [...TAGS, ...heights]
const blockHashes = [blockHash, upper(blockHash), UNKNOWN]
const blocks = [
  ...numbers,
  ...blockHashes,
  { blockNumber: toHex(blockNumber) },
  { blockHash },
  { blockHash, requireCanonical: true },
]

const spellings = async (address: Hex) => [
  address.toLowerCase(),
  getAddress(address),
  upper(address),
  await masked(address),
]
const [senders, contracts] = [await spellings(account.address), await spellings(contract)]
const addresses = [...senders, ...contracts, zeroAddress, newAddress(), maskId(2), maskId(1000), maskId(2n ** 40n)]

const cids = await Promise.all(hashes.map((hash) => lotus('Filecoin.EthGetMessageCidByTransactionHash', hash)))
const transactions = [...hashes, upper(random.pick(hashes)), cidToHash(random.pick(cids)['/']), UNKNOWN]

const calls = [
  ...cross([...senders, undefined], contracts.slice(-2)).map(([from, to]) => ({ from, to, data: toProbe('who') })),
  ...['stored', 'where'].map((name) => ({ to: contract, data: toProbe(name) })),
  ...[0n, 1n, 2n, 3n, 4n].map((how) => ({ from: account.address, to: contract, data: toProbe('fail', how) })),
  { to: contract, data: toProbe('callActor', 5n, 12_345n, 0n, '0x') },
  { from: account.address, to: maskId(5), data: '0x12' },
  { from: account.address, to: newAddress(), value: '0x1' },
  { from: account.address, data: '0x64010000000051' },
]
const range = { fromBlock: toHex(receipts[0].blockNumber), toBlock: toHex(receipts.at(-1).blockNumber) }
const ranges = [range, ...numbers.map((block) => ({ fromBlock: block, toBlock: block }))]
const logFilters = [
  ...ranges,
  ...blockHashes.map((blockHash) => ({ blockHash })),
  ...contracts.map((address) => ({ ...range, address })),
]

const QUESTIONS: Record<string, unknown[][]> = {
  ...Object.fromEntries(
    'eth_accounts eth_blockNumber eth_chainId eth_protocolVersion eth_baseFee net_version net_listening'
      .split(' ')
      .map((method) => [method, [[]]]),
  ),
  eth_getBlockByNumber: cross(numbers, [true, false]),
  eth_getBlockByHash: cross(blockHashes, [true, false]),
  eth_getBlockTransactionCountByNumber: cross(numbers),
  eth_getBlockTransactionCountByHash: cross(blockHashes),
  eth_getTransactionByBlockNumberAndIndex: cross(numbers, ['0x0', '0x1', '0xfff']),
  eth_getTransactionByBlockHashAndIndex: cross(blockHashes, ['0x0', '0xfff']),
  eth_getBlockReceipts: cross(blocks),
  'Filecoin.EthGetBlockReceiptsLimited': cross(numbers, [-1, 5]),
  eth_getTransactionByHash: cross(transactions),
  'Filecoin.EthGetTransactionByHashLimited': cross(transactions, [-1, 1]),
  eth_getTransactionReceipt: cross(transactions),
  'Filecoin.EthGetTransactionReceiptLimited': cross(transactions, [-1, 1]),
  'Filecoin.EthGetMessageCidByTransactionHash': cross(transactions),
  'Filecoin.EthGetTransactionHashByCid': cross(cids),
  'Filecoin.EthAddressToFilecoinAddress': cross(addresses),
  'Filecoin.FilecoinAddressToEthAddress': cross(
    [
      'f01',
      await idOf(contract),
      await lotus('Filecoin.EthAddressToFilecoinAddress', contract),
      await lotus('Filecoin.StateAccountKey', (await lotus('Filecoin.StateMinerInfo', 'f01000', null)).Worker, null),
    ],
    numbers,
  ),
  eth_getBalance: cross(addresses, blocks),
  eth_getTransactionCount: cross(addresses, blocks),
  eth_getCode: cross(addresses, blocks),
  eth_getStorageAt: [...cross(addresses, ['0x0'], blocks), ...cross([contract], ['0x00', pad('0x0'), '0x1'], TAGS)],
  eth_call: [...cross(calls, ['latest', 'pending']), ...cross(calls.slice(-11, -8), blocks)],
  eth_estimateGas: cross(calls, ['latest', 'pending']),
  eth_feeHistory: cross(['0x1', 3], numbers, [[25, 75]]),
  eth_getLogs: cross(logFilters),
  trace_block: cross(numbers),
  trace_replayBlockTransactions: cross(numbers, [['trace']]),
  trace_transaction: cross(transactions),
  trace_filter: cross([...ranges, ...senders.map((from) => ({ ...range, fromAddress: [from] }))]),
}

/** Their answers are the node's own, or differ from one asking to the next. The clients' suites use them. */
const NOT_COMPARED =
  /Filter(Changes|Logs)?$|ubscribe$|^eth_(syncing|gasPrice|maxPriorityFeePerGas|sendRawTransaction)$|^web3_clientVersion$/

/** How two answers differ. Of two errors, Lotus's code and data for a revert must be ours, and so must an actor's words. */
function differencesOf(method: string, theirs, own) {
  if (!theirs.error && !own.error)
    return differences(method.startsWith('trace') ? 'traces' : method, theirs.result, own.result, false)
  if (!theirs.error || !own.error)
    return [{ path: 'error', a: theirs.error ?? theirs.result, b: own.error ?? own.result }]
  const said = /-- (invalid method[^\n]*)/.exec(theirs.error.message)?.[1] ?? ''
  const isRevert = /exit=\[33\]/.test(theirs.error.message) && theirs.error.data !== undefined
  const isSame =
    own.error.message.includes(said) && (!isRevert || (own.error.code === 3 && own.error.data === theirs.error.data))
  return isSame ? [] : [{ path: 'error', a: theirs.error, b: own.error }]
}

function unexplained(method: string, params: unknown[], theirs, own) {
  return differencesOf(method, theirs, own)
    .filter(
      (found) =>
        !Object.values(KNOWN).some((explains) =>
          explains({ ...found, method, params, theirs, own, isContract: contracts.includes(params[0]) }),
        ),
    )
    .map((difference) =>
      JSON.stringify({ params, ...difference })
        .replace(/(0x\w{70})\w+/g, '$1…')
        .slice(0, 700),
    )
}

/** `pending` is asked of a head that has messages. Without F3 Lotus knows no finality, and is given our number instead. */
async function answersTo(method: string, params: unknown[]) {
  const text = JSON.stringify(params)
  const tag = /"(safe|finalized)"/.exec(text)?.[1]
  const pendingNonce = () => method === 'eth_getTransactionCount' && lotus(method, account.address, 'pending')
  async function askAtHead() {
    if (text.includes('"pending"') && !Number(await lotus('eth_getBlockTransactionCountByNumber', 'pending')))
      return undefined
    const nonce = await pendingNonce()
    const [theirs, own] = await Promise.all([lotusUrl, url].map((at) => ask(at, method, params)))
    // The traffic may have sent a transaction between the two answers.
    if (nonce !== (await pendingNonce())) return undefined
    if (!/f3 is disabled/.test(theirs.error?.message)) return { theirs, own }
    const { number } = (await ask(url, 'eth_getBlockByNumber', [tag, false])).result
    const asked = JSON.parse(text.replaceAll(`"${tag}"`, `"${number}"`))
    return { theirs: await ask(lotusUrl, method, asked), own, asked }
  }
  return vi.waitUntil(() => atOneHead(askAtHead), { timeout: 600_000 })
}

test.for(Object.keys(QUESTIONS))('%s', async (method) => {
  const found = []
  for (const params of QUESTIONS[method]) {
    const { theirs, own, asked = params } = await answersTo(method, params)
    found.push(...unexplained(method, asked, theirs, own))
  }
  expect(found).toEqual([])
})

test('a contract that the head deploys has its code and storage at pending, and runs', async () => {
  const questions = (address: Hex): [string, unknown[]][] => [
    ['eth_getCode', [address, 'pending']],
    ['eth_getStorageAt', [address, '0x0', 'pending']],
    ['eth_call', [{ to: address, data: '0x18160ddd' }, 'pending']],
  ]
  const isInHead = async (address: Hex) =>
    (await lotus('eth_getCode', address, 'pending')) !== '0x' &&
    (await lotus('eth_getCode', address, 'latest')) === '0x'
  async function askOfNewest() {
    for (const address of deployed.slice(0, 3)) {
      if (!(await isInHead(address))) continue
      const answers = (at: string) => Promise.all(questions(address).map(([method, params]) => ask(at, method, params)))
      return Promise.all([lotusUrl, url].map(answers))
    }
    return undefined
  }
  const [theirs, own] = await vi.waitUntil(() => atOneHead(askOfNewest), { timeout: 600_000 })
  expect(own.map(({ result, error }) => result ?? error)).toEqual(theirs.map(({ result }) => result))
  expect(BigInt(own[2].result)).toBe(10n ** 20n)
})

test('no method that both have is left out', async () => {
  const { methods } = (await ask(url, 'rpc.discover', [])).result
  const ethereum = methods.filter(({ name, 'x-aliases': aliases = [] }) =>
    [name, ...aliases].some((one) => /^Filecoin\.(Eth|Net|Web3|Filecoin)/.test(one)),
  )
  const names = ethereum.map(({ name, 'x-aliases': aliases = [] }) => [name, ...aliases])
  expect(names.filter((all) => !all.some((name) => name in QUESTIONS || NOT_COMPARED.test(name)))).toEqual([])
})

test("each known difference is a row of the docs' table", () => {
  const docs = readFileSync(new URL('../../../docs/dialects.md', import.meta.url), 'utf8')
  expect(Object.keys(KNOWN).filter((subject) => !docs.includes(`| ${subject} `))).toEqual([])
})
