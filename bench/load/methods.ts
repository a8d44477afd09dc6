// The costliest legal request of every method, on the recorded chain.

import { quantity, word } from '../../src/codec/bytes.ts'
import { METHOD_GROUPS } from '../../src/methods/index.ts'
import { span } from '../../src/support/index.ts'
import { describingMethods } from '../../src/web/openrpc.ts'
import { asm, op, repeat } from '../../test/support/assembly.ts'
import { exchanges, lotus, scenario } from '../../test/support/recording.ts'

const { accounts, contracts, transactions, blocks } = scenario
const from = accounts.alice.address
const busy = quantity(blocks.busy)
const { hash, raw } = transactions.manyLogs
/** A Worker without its objects finds only the transactions of blocks that it has read. */
export const BLOCK_OF_HASH = lotus('eth_getTransactionByHash', hash).blockNumber
const blockHash = lotus('eth_getBlockByNumber', busy, false).hash
const address = (n) => `0x${n.toString(16).padStart(40, 'a')}`

const RUNNER = address(1)
const running = (code) => [{ from, to: RUNNER }, 'latest', { [RUNNER]: { code } }]
const LARGE_OUTPUT = op('RETURN', 0, 900_000)

/** About 7 MB of it. */
export const OPCODE_LOG = [
  { from, to: RUNNER },
  'latest',
  { enableMemory: true, stateOverrides: { [RUNNER]: { code: asm(op('MSTORE', 32_000, 1), repeat(14)) } } },
]

export const ENDLESS_CALL = running(asm('JUMPDEST', op('MSTORE', 3_000_000, 1), op('JUMP', 0)))

export const LARGE_SIMULATION = [
  {
    blockStateCalls: [
      { stateOverrides: { [RUNNER]: { code: LARGE_OUTPUT } }, calls: Array(4).fill({ from, to: RUNNER }) },
    ],
  },
]

/** Each of its 52,000 topics is hashed for the block's bloom. */
const MANY_LOGS = repeat(13_000, 'DUP1', ['DUP1', 'NOT'], ['DUP1', 128, 'SHL'], ['DUP1', 'NOT'], 0, 0, 'LOG4')
export const LOGGING_SIMULATION = [
  { blockStateCalls: [{ stateOverrides: { [RUNNER]: { code: MANY_LOGS } }, calls: [{ from, to: RUNNER }] }] },
]

/** Slots of 32 bytes take 138 bytes of JSON each. */
export const overridingCall = (maxBodyBytes) => {
  const slots = span(1, Math.floor(maxBodyBytes / 140)).map((n) => [word(n), word(n)])
  return [{ from, to: RUNNER }, 'latest', { [RUNNER]: { code: '0x00', state: Object.fromEntries(slots) } }]
}

const filter = {
  fromBlock: '0x1',
  address: [...Object.values(contracts), ...span(1, 9990).map(address)],
  topics: [null, span(1, 10_000).map((n) => word(BigInt(n))), span(1, 10_000).map((n) => word(BigInt(n)))],
}
const transfer = { from, to: accounts.bob.address, value: '0x1' }
const estimable = exchanges().find(({ method, response }) => method === 'eth_estimateGas' && response.result).params[0]

/** What a parameter is given, by its name, unless its method is listed below. */
const BY_NAME = {
  address: contracts.Token,
  block: busy,
  filter,
  full: true,
  hash,
  id: '0x1',
  index: '0xc7',
  kind: 'logs',
  limit: -1,
  nonce: 0,
  options: { enableMemory: true },
  page: 0,
  pageSize: 255,
  sender: from,
  slot: '0x0',
  transaction: estimable,
  types: ['trace', 'stateDiff'],
}

const BY_METHOD = (maxBodyBytes) => ({
  web3_sha3: [`0x${'ab'.repeat(maxBodyBytes / 2 - 100)}`],
  eth_call: running(LARGE_OUTPUT),
  eth_estimateGas: running(op('REVERT', 0, 900_000)),
  eth_createAccessList: running(repeat(4000, 'DUP1', 'SLOAD', 'POP')),
  eth_simulateV1: [{ blockStateCalls: [{ calls: Array(10_000).fill(transfer) }], returnFullTransactions: true }],
  eth_getStorageValues: [{ [contracts.Token]: span(1, 1024).map(quantity) }],
  eth_feeHistory: [1024, 'latest', span(1, 100)],
  eth_sendRawTransaction: [raw],
  eth_sendRawTransactionSync: [raw, 1000],
  eth_subscribe: ['logs', filter],
  eth_getCode: [contracts.Probe],
  debug_traceCall: OPCODE_LOG,
  trace_call: [{ from, to: RUNNER }, ['trace', 'stateDiff'], ...running(LARGE_OUTPUT).slice(1)],
  trace_callMany: [Array(1000).fill([transfer, ['trace', 'stateDiff']])],
  trace_filter: [{ fromBlock: busy, toBlock: busy, toAddress: filter.address }],
  ots_searchTransactionsAfter: [contracts.Token, 0, 255],
  ots_searchTransactionsBefore: [contracts.Token, 0, 255],
  'Filecoin.FilecoinAddressToEthAddress': ['t01000'],
  'Filecoin.EthGetTransactionHashByCid': [{ '/': transactions.nativeSecpSend.cid }],
})

/** A method that is added to the gateway is added here, by the names of its parameters. */
export function largestRequests(maxBodyBytes) {
  const listed = BY_METHOD(maxBodyBytes)
  return [...METHOD_GROUPS.flatMap(({ methods }) => methods), ...describingMethods].map(({ name, params }) => {
    const byName = (key) => (key === 'block' && name.includes('Hash') ? blockHash : (BY_NAME[key] ?? null))
    return [name, listed[name] ?? Object.keys(params).map(byName)]
  })
}

/** The copies of a longer body would fill the client's memory. */
const MAX_RESPELT_BYTES = 100_000
const ADDRESS_DIGITS = 40
/** A block number may have no more. */
const MAX_ZEROS = 40

/** The same request, with its first hex value in a spelling that depends on `n`: by letter case, or by leading zeros. */
export function respelt(body, n) {
  if (body.length > MAX_RESPELT_BYTES) return body
  let bit = 0
  const inCase = (letter) => (bit < 32 && (n >> bit++) & 1 ? letter.toUpperCase() : letter.toLowerCase())
  return String(body).replace(/(?<="0x)[0-9a-f]+/i, (digits) =>
    digits.length < ADDRESS_DIGITS ? '0'.repeat(n % MAX_ZEROS) + digits : digits.replace(/[a-f]/gi, inCase),
  )
}
