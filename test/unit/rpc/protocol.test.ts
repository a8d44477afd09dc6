import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest'
import { createGateway } from '../../../src/index.ts'
import { startGateway, useGateway } from '../../support/gateway.ts'
import { lotus, scenario } from '../../support/recording.ts'

let gateway
beforeAll(async () => {
  gateway = await startGateway()
})
afterAll(() => gateway.close())

const CHAIN_ID = '0x1df5e76'
const chainId = (id) => `{"jsonrpc":"2.0","method":"eth_chainId","id":${id}}`
const notification = '{"jsonrpc":"2.0","method":"eth_chainId"}'

const transports = {
  'the Node server': (body, headers) => fetch(gateway.url, { method: 'POST', body, headers }),
  'the Hono app': (body, headers) => gateway.gateway.request('/', { method: 'POST', body, headers }),
}

describe.each(Object.entries(transports))('%s', (_, post) => {
  const answer = async (body) => (await post(body)).json()

  test.each([
    '0',
    '-7',
    '1.50',
    '1e3',
    '9007199254740993',
    '123456789012345678901234567890',
    '"é \\" <b>"',
    '""',
    'null',
  ])('echoes the id %s exactly', async (id) => {
    const expected = `{"jsonrpc":"2.0","id":${id},"result":"${CHAIN_ID}"}`
    expect(await (await post(chainId(id))).text()).toBe(expected)
    expect(await (await post(`[${chainId(id)}]`)).text()).toBe(`[${expected}]`)
  })

  test('keeps the order of a batch, fails only its bad entries, and leaves notifications out', async () => {
    const slow = '{"jsonrpc":"2.0","id":1,"method":"eth_getBlockReceipts","params":["0x20"]}'
    const answers = await answer(`[${slow},${notification},7,{"id":3,"method":"nope"},${chainId(4)}]`)
    expect(answers.map(({ id, error }) => [id, error?.code])).toEqual([
      [1, undefined],
      [null, -32600],
      [3, -32601],
      [4, undefined],
    ])
    expect(answers[0].result).toHaveLength(200)
  })

  test.each([notification, `[${notification}]`, '{"jsonrpc":"2.0","method":"nope"}'])(
    'answers %s with nothing',
    async (body) => {
      const response = await post(body)
      expect([response.status, await response.text()]).toEqual([204, ''])
    },
  )

  test.each([
    ['', -32700],
    ['{"id":1,', -32700],
    [Buffer.from(chainId('"é"'), 'latin1'), -32700],
    ['[]', -32600],
    ['"text"', -32600],
    ['{"jsonrpc":"1.0","id":1,"method":"eth_chainId"}', -32600],
    ['{"jsonrpc":"2.0","id":{},"method":"eth_chainId"}', -32600],
    ['{"jsonrpc":"2.0","id":1,"method":1}', -32600],
    ['{"jsonrpc":"2.0","id":1,"method":"eth_chainId","params":"x"}', -32600],
    ['{"jsonrpc":"2.0","id":1,"method":"constructor"}', -32601],
    ['{"jsonrpc":"2.0","id":1,"method":"eth_chainId","params":[1]}', -32602],
  ])('answers %j with HTTP 200 and code %i', async (body, code) => {
    const response = await post(body)
    expect([response.status, (await response.json()).error.code]).toEqual([200, code])
  })

  test('names the encoding of a body in UTF-16', async () => {
    const { error } = await (await post(Buffer.from(`\ufeff${chainId(1)}`, 'utf16le'))).json()
    expect(error).toEqual({ code: -32700, message: expect.stringContaining('UTF-16') })
  })

  test.each([
    ['a byte-order mark', Buffer.from(`\ufeff${chainId(1)}`)],
    ['null params', '{"jsonrpc":"2.0","id":1,"method":"eth_chainId","params":null}'],
  ])('takes %s, under any content type', async (_, body) => {
    const response = await post(body, {
      'content-type': 'application/x-www-form-urlencoded',
      origin: 'https://app.example',
    })
    expect((await response.json()).result).toBe(CHAIN_ID)
    expect(response.headers.get('access-control-allow-origin')).toBe('*')
    expect(response.headers.get('x-request-id')).toMatch(/\w/)
  })
})

test.each([[32], ['32'], ['0x020'], ['0X20']])('takes %j as a block number', async (number) => {
  expect(await gateway.call('eth_getBlockTransactionCountByNumber', number)).toBe('0xc8')
})

test('takes any letter case, a block left out, names for positions, and one value for a list', async () => {
  const { Token } = scenario.contracts
  const code = lotus('eth_getCode', Token, 'latest')
  expect(await gateway.call('eth_getCode', Token.toUpperCase(), 'LATEST')).toBe(code)
  expect(await gateway.call('eth_getCode', Token)).toBe(code)
  expect(await gateway.call('eth_getCode', Token, null)).toBe(code)
  expect((await gateway.ask('eth_getCode', { address: Token })).result).toBe(code)
  const [log] = await gateway.call('eth_getLogs', { fromBlock: 0, address: [Token] })
  expect(
    (await gateway.call('eth_getLogs', { fromBlock: 0, toBlock: null, address: Token, topics: log.topics[0] }))[0],
  ).toEqual(log)
})

test.each([
  ['eth_getBalance', [], /required argument 0 \(address\): expected an address/],
  ['eth_getBalance', ['0x12'], /argument 0 \(address\): expected an address: 0x and 40 hex digits/],
  ['eth_getBlockByNumber', ['newest'], /argument 0 \(block\): expected a block number.*latest/],
  ['eth_getBlockByNumber', [-1], /argument 0 \(block\): expected a block number/],
  ['eth_getBlockByNumber', [1.5], /argument 0 \(block\): expected a block number/],
  ['eth_getBlockByNumber', ['0x1', 'perhaps'], /argument 1 \(full\): expected true or false/],
  ['eth_getBlockReceipts', [{ blockNumber: 1, blockHash: `0x${'1'.repeat(64)}` }], /either blockNumber or blockHash/],
  ['eth_getLogs', [{ address: ['0x12'] }], /\(filter\.address.*expected an address/],
  ['eth_getLogs', [{ topics: [null, null, null, null, null] }], /\(filter\.topics\).* 4 /],
  ['eth_getLogs', [{ fromblock: '0x1' }], /fromblock.*fromBlock/],
  ['web3_sha3', ['0x123'], /even number of hex digits/],
  ['Filecoin.FilecoinAddressToEthAddress', ['t1hy42jyktdkakw2tzvgutihv4qicv5axijwk6wpa'], /checksum/],
])('%s names what is wrong with %j', async (method, params, message) => {
  expect((await gateway.ask(method, params)).error).toEqual({ code: -32602, message: expect.stringMatching(message) })
})

test('answers the methods that need no node', async () => {
  expect(await gateway.call('web3_sha3', '0x')).toBe(
    '0xc5d2460186f7233c927e7db2dcc703c0e500b653ca82273b7bfad8045d85a470',
  )
  expect(await gateway.call('net_peerCount')).toBe('0x1')
  expect(await gateway.call('eth_getUncleCountByBlockNumber', '0x20')).toBe('0x0')
  expect(await gateway.call('eth_getUncleCountByBlockNumber', '0x999')).toBeNull()
  expect(await gateway.call('eth_getUncleByBlockNumberAndIndex', '0x20', '0x0')).toBeNull()
  expect(await gateway.call('Filecoin.EthChainId')).toBe(CHAIN_ID)
})

test.each(['Filecoin.WalletSign', 'Filecoin.MpoolPushMessage', 'ChainHead'])('does not pass %s on', async (method) => {
  expect((await gateway.ask(method)).error).toMatchObject({
    code: -32601,
    message: expect.stringContaining(`the method ${method} does not exist`),
  })
})

test('logs an internal error, and masks it', async () => {
  const log = { debug: vi.fn(), info: vi.fn(), warn: vi.fn(), error: vi.fn() }
  const { ask, chain } = await useGateway({ runtime: { log } })
  chain.stateAt = () => Promise.reject(new TypeError('inner detail'))
  const { error } = await ask('eth_getBalance', [scenario.contracts.Token])
  const [{ requestId, error: logged }] = log.error.mock.calls[0]
  expect(error).toEqual({ code: -32603, message: `internal error (request ${requestId})` })
  expect(logged).toBe('inner detail')
})

test('createGateway serves without being started', async () => {
  const app = createGateway({ upstream: gateway.node.url, indexWaitMs: 60_000 })
  const body = JSON.stringify({
    jsonrpc: '2.0',
    id: 1,
    method: 'eth_getTransactionReceipt',
    params: [scenario.transactions.deployToken.hash],
  })
  const { result } = await (await app.request('/rpc/v1', { method: 'POST', body })).json()
  await app.close()
  expect(result.contractAddress).toBe(scenario.contracts.Token)
})
