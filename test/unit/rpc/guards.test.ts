import { mapAsync } from 'es-toolkit'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { createAuth } from '../../../src/rpc/auth.ts'
import { createRateLimiter } from '../../../src/rpc/rate-limit.ts'
import { resolveSettings } from '../../../src/settings/index.ts'
import { createMemoryStore } from '../../../src/store/memory.ts'
import { ignore, span } from '../../../src/support/index.ts'
import { clientOf, useGateway } from '../../support/gateway.ts'

const call = (method, params = [], id = 1) => ({ jsonrpc: '2.0', id, method, params })
const limited = (name) => ({ code: -32005, message: expect.stringContaining(name) })

function freezeClock() {
  const now = vi.spyOn(Date, 'now').mockReturnValue(Date.now())
  onTestFinished(() => now.mockRestore())
  return now
}

function limitedTo(limit, store) {
  const spend = createRateLimiter(store)
  return (client, cost) => spend(client, cost, limit)
}

describe('limits name themselves', () => {
  test('the body, with or without a length', async () => {
    const { url, gateway } = await useGateway({ settings: { maxBodyBytes: 1000 } })
    const text = JSON.stringify(call('web3_sha3', [`0x${'00'.repeat(200_000)}`]))
    const inits = () =>
      [{ body: text }, { body: new Blob([text]).stream(), duplex: 'half' }].map((init) => ({ method: 'POST', ...init }))
    for (const response of await Promise.all([
      ...inits().map((init) => fetch(url, init)),
      ...inits().map((init) => gateway.request('/', init)),
    ])) {
      expect([response.status, (await response.json()).error]).toEqual([413, limited('1000 bytes (max-body-bytes)')])
    }
  })

  test('the batch, above what Blockscout sends', async () => {
    const { post } = await useGateway()
    const send = async (length) =>
      (await post(JSON.stringify(Array.from({ length }, (_, id) => call('eth_chainId', [], id))))).json()
    expect(await send(1000)).toHaveLength(1000)
    expect((await send(1001)).error).toEqual(limited('max-batch'))
  })

  test('nesting', async () => {
    const { post } = await useGateway()
    const response = await post(`{"id":1,"method":"eth_getLogs","params":${'['.repeat(200_000)}${']'.repeat(200_000)}}`)
    expect((await response.json()).error.message).toContain('max-json-depth')
  })

  test('the response, summed over a batch', async () => {
    const { post } = await useGateway({ settings: { maxResponseBytes: 500_000 } })
    const receipts = call('eth_getBlockReceipts', ['0x20'])
    const [first, second] = await (await post(JSON.stringify([receipts, receipts]))).json()
    expect(first.result).toHaveLength(200)
    expect(second.error).toEqual(limited('max-response-bytes'))
  })
})

test('an API key is taken as a bearer token or in the path, and nothing works without one', async () => {
  const { url, post } = await useGateway({ settings: { apiKeys: 'first-key,second/key+=' } })
  const body = JSON.stringify(call('eth_getBlockByNumber', ['0x2']))
  expect(await clientOf(url, { authorization: 'Bearer second/key+=' }).call('net_version')).toBe('31415926')
  expect(await clientOf(`${url}/${encodeURIComponent('second/key+=')}`).call('net_version')).toBe('31415926')
  expect(await clientOf(`${url}/ethereum/first-key`).call('eth_getBlockByNumber', '0x2')).toMatchObject({
    transactions: [],
  })
  expect((await post(body)).status).toBe(401)
  const guessed = await clientOf(`${url}/first-ke`).post(body)
  expect([guessed.status, (await guessed.text()).includes('first-ke')]).toEqual([401, false])
})

test('the allow-list covers aliases, and refuses a pattern that matches nothing', async () => {
  const { ask } = await useGateway({ settings: { allowMethods: 'eth_chainId,net_*' } })
  const codes = async (...methods) => Promise.all(methods.map(async (method) => (await ask(method)).error?.code))
  expect(await codes('eth_chainId', 'Filecoin.EthChainId', 'net_version')).toEqual([undefined, undefined, undefined])
  expect(await codes('eth_blockNumber', 'Filecoin.EthBlockNumber')).toEqual([-32601, -32601])
  await expect(useGateway({ settings: { allowMethods: 'eth_chainid' } })).rejects.toThrow(
    /--allow-methods.*eth_chainid/,
  )
})

test("only the listed origins, and the gateway's own page, may call", async () => {
  const { url } = await useGateway({ settings: { corsOrigins: 'https://app.example/' } })
  const from = (origin) => clientOf(url, { origin }).post(JSON.stringify(call('net_version')))
  const allowed = (response) => response.headers.get('access-control-allow-origin')
  const headers = {
    origin: 'https://app.example',
    'access-control-request-method': 'POST',
    'access-control-request-headers': 'authorization',
  }
  const preflight = await fetch(url, { method: 'OPTIONS', headers })
  expect([allowed(preflight), preflight.headers.get('access-control-allow-headers')]).toEqual([
    'https://app.example',
    'authorization',
  ])
  expect(allowed(await from('https://app.example'))).toBe('https://app.example')
  expect((await from(url)).status).toBe(200)
  const refused = await from('https://other.example')
  expect([refused.status, allowed(refused)]).toEqual([403, null])
})

test.each([
  ['an answer', '/', 'https://app.example', 200, 'https://app.example'],
  ['a refusal', '/wrong-key', 'https://app.example', 401, 'https://app.example'],
  ['another origin', '/', 'https://other.example', 403, null],
])('the app and the Node server give %s the same CORS headers', async (_, path, origin, status, allowed) => {
  const { url, gateway } = await useGateway({
    settings: { corsOrigins: 'https://app.example', apiKeys: 's3cretA1b2C3' },
  })
  const headers = { origin, ...(path === '/' && { authorization: 'Bearer s3cretA1b2C3' }) }
  const init = { method: 'POST', headers, body: JSON.stringify(call('net_version')) }
  for (const response of [await fetch(url + path, init), await gateway.request(path, init)]) {
    expect(response.status).toBe(status)
    expect(response.headers.get('access-control-allow-origin')).toBe(allowed)
    expect(response.headers.get('vary')).toBe('Origin')
  }
})

describe('rate limits', () => {
  test('weigh each method by its cost', async () => {
    const { ask } = await useGateway({ settings: { rateLimit: 11 } })
    freezeClock()
    expect(await ask('eth_getLogs', [{}])).toHaveProperty('result')
    expect(await ask('eth_chainId')).toHaveProperty('result')
    expect((await ask('eth_chainId')).error).toMatchObject(limited('rate-limit'))
  })

  test('are shared between replicas, for each client, and start again each minute', async () => {
    const now = freezeClock()
    const store = createMemoryStore()
    const [one, other] = [limitedTo(10, store), limitedTo(10, store)]
    await one('a', 6)
    await other('b', 6)
    await expect(other('a', 6)).rejects.toThrow(/rate limit/)
    now.mockReturnValue(Date.now() + 60_000)
    await expect(other('a', 6)).resolves.toBeUndefined()
  })

  test.each([
    ['one by one', 1],
    ['all at once', 1000],
  ])('reach a costly store in batches, and are passed by at most a batch for each replica: %s', async (_, atOnce) => {
    freezeClock()
    const store = { ...createMemoryStore(), isCostly: true }
    const add = vi.spyOn(store, 'add')
    const replicas = span(1, 4).map(() => limitedTo(1000, store))
    await replicas[0]('modest', 49)
    expect(add).not.toHaveBeenCalled()
    const spend = (n) => replicas[n % 4]('a', 1).then(() => true, ignore)
    const outcomes = await mapAsync(span(1, 4000), spend, { concurrency: atOnce })
    expect(outcomes.slice(0, 1000)).not.toContain(undefined)
    expect(outcomes.filter(Boolean).length).toBeLessThanOrEqual(1000 + 4 * 50)
    expect(add.mock.calls.length).toBeLessThanOrEqual(atOnce === 1 ? 24 : 44)
  })

  test('hold while the shared store is down', async () => {
    freezeClock()
    const spend = limitedTo(10, { add: () => Promise.reject(new Error('down')) })
    await spend('a', 6)
    await expect(spend('a', 6)).rejects.toThrow(/rate limit/)
  })
})

test.each([
  ['no proxy is trusted', [], '127.0.0.1', '127.9.9.9', '127.0.0.1'],
  ['the peer is not the proxy', '127.1.0.0/16', '127.0.0.1', '127.9.9.9', '127.0.0.1'],
  ['the peer is the proxy', '127.0.0.1', '::ffff:127.0.0.1', '127.9.9.9', '127.9.9.9'],
  [
    'the client adds a hop of its own',
    '127.0.0.0/24',
    '127.0.0.1',
    '127.8.8.8, 127.9.9.9:4711, 127.0.0.2',
    '127.9.9.9',
  ],
  ['the header holds no address', '127.0.0.1', '127.0.0.1', 'rate:{x}', '127.0.0.1'],
  ['the client has a range of IPv6', '::1', '::1', '[2001:db8:1:2:3:4:5:6]:80', '2001:db8:1:2::'],
])('knows the client when %s', (_, trustedProxies, peer, forwarded, client) => {
  const { authenticate } = createAuth(resolveSettings({ trustedProxies, allowMethods: [] }), [])
  expect(
    authenticate({ path: '/', peer, header: (name) => (name === 'x-forwarded-for' ? forwarded : undefined) }).client,
  ).toBe(client)
})
