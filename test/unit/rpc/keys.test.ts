import { once } from 'node:events'
import { describe, expect, test, vi } from 'vitest'
import { WebSocket } from 'ws'
import { createGateway } from '../../../src/index.ts'
import { clientOf, useGateway } from '../../support/gateway.ts'

const [WALLETS, NEXT, INDEXER] = ['wallets-0123456789', 'wallets-abcdefghij', 'indexer-0123456789']
const FILE = `\ufeff# Our keys\r
wallets  ${WALLETS}  rate-limit=3 allow-methods=eth_*, net_version cors-origins=https://app.example\r
wallets  ${NEXT}     rate-limit=3  # the next one\r
\r
indexer  ${INDEXER}\r
`

async function start(settings = {}, options = {}) {
  const gateway = await useGateway({ ...options, settings: { namedKeys: FILE, ...settings } })
  const as = (key, headers = {}) => clientOf(`${gateway.url}/ethereum/${key}`, headers)
  const get = (path, key?) => fetch(gateway.url + path, { headers: key ? { authorization: `Bearer ${key}` } : {} })
  return { ...gateway, as, get }
}

const BLOCK_NUMBER = '{"jsonrpc":"2.0","id":1,"method":"eth_blockNumber"}'

/** So that no test spans two minutes. */
const holdClock = () => vi.spyOn(Date, 'now').mockReturnValue(Math.floor(Date.now() / 60_000) * 60_000 + 45_000)

describe('a named key', () => {
  test('has its own methods, and else those of the settings', async () => {
    const { as } = await start({ allowMethods: 'eth_*,web3_*' })
    expect(await as(WALLETS).call('net_version')).toBe('31415926')
    await expect(as(WALLETS).call('web3_sha3', '0x')).rejects.toThrow('not available here')
    await expect(as(INDEXER).call('net_version')).rejects.toThrow('not available here')
    expect(await as(INDEXER).call('web3_sha3', '0x')).toMatch(/^0xc5d2/)
  })

  test('has its own origins', async () => {
    const { as } = await start({ corsOrigins: 'https://ours.example' })
    const from = (key, origin) => as(key, { origin }).post(BLOCK_NUMBER)
    const allowed = await from(WALLETS, 'https://app.example')
    expect([allowed.status, allowed.headers.get('access-control-allow-origin')]).toEqual([200, 'https://app.example'])
    expect((await from(WALLETS, 'https://ours.example')).status).toBe(403)
    expect((await from(INDEXER, 'https://app.example')).status).toBe(403)
  })

  test('shares its rate limit with the others of its name, and is told when to come back', async () => {
    const { as } = await start()
    holdClock()
    for (const key of [WALLETS, NEXT, WALLETS]) expect(await as(key).call('eth_blockNumber')).toBe('0x44')
    const limited = await as(NEXT).post(BLOCK_NUMBER)
    expect([limited.status, (await limited.json()).error.code]).toEqual([200, -32005])
    expect(Object.fromEntries(limited.headers)).toMatchObject({
      'retry-after': '15',
      ratelimit: '"cost";r=0;t=15',
      'ratelimit-policy': '"cost";q=3;w=60',
    })
    expect((await as(INDEXER).post(BLOCK_NUMBER)).headers.has('retry-after')).toBe(false)
  })

  test('is counted by its name, with the kind of each error', async () => {
    const { as, get } = await start({ apiKeys: 'old' })
    holdClock()
    for (const key of [WALLETS, WALLETS, WALLETS, WALLETS, 'old']) await as(key).post(BLOCK_NUMBER)
    await as(INDEXER).ask('eth_call', [{ data: '0x5f5ffd' }])
    await as(INDEXER).ask('eth_getBalance', ['0x12'])
    const text = await (await get('/metrics', INDEXER)).text()
    for (const line of [
      'key_calls_total{key="wallets",outcome="ok"} 3',
      'key_calls_total{key="wallets",outcome="error",kind="limited"} 1',
      'key_cost_total{key="wallets"} 3',
      'key_cost_total{key="unnamed"} 1',
      'calls_total{method="eth_call",outcome="error",kind="revert"} 1',
      'calls_total{method="eth_getBalance",outcome="error",kind="invalid"} 1',
    ])
      expect(text).toContain(`fevm_gateway_${line}`)
    expect(text).not.toContain('0123456789')
  })

  test('loses its sockets when it is removed, and others keep theirs', async () => {
    const { url, gateway, as, get } = await start()
    const [removed, kept] = [NEXT, INDEXER].map((key) => new WebSocket(`${url.replace('http', 'ws')}/${key}`))
    await Promise.all([once(removed, 'open'), once(kept, 'open')])
    gateway.replaceKeys(`indexer ${INDEXER}`)
    expect((await once(removed, 'close'))[0]).toBe(1008)
    expect((await as(NEXT).post(BLOCK_NUMBER)).status).toBe(401)
    kept.send('{"jsonrpc":"2.0","id":1,"method":"eth_subscribe","params":["newHeads"]}')
    expect(String(await once(kept, 'message'))).toContain('"result":"0x')
    await expect
      .poll(async () => (await get('/metrics', INDEXER)).text())
      .toMatch(/^fevm_gateway_sockets 1$.*^fevm_gateway_subscriptions 1$/ms)
    kept.close()
  })
})

test.each([
  ['', 'it holds no key'],
  ['# none yet', 'it holds no key'],
  [WALLETS, 'line 1: after the name comes the key'],
  [`\n${WALLETS} wallets`, 'line 2: after the name comes the key, of 16 characters'],
  [`wallets: ${WALLETS}`, 'line 1: it must start with a name'],
  [`wallets "${WALLETS}"`, 'a key is made of'],
  [`wallets ${WALLETS} ${NEXT}`, 'after the key may come rate-limit=…'],
  [`wallets ${WALLETS} ratelimit=5`, 'after the key may come'],
  [`wallets ${WALLETS} rate-limit=many`, 'expected a whole number'],
  [`wallets ${WALLETS} rate-limit=5 rate-limit=0`, 'rate-limit is given twice'],
  [`wallets ${WALLETS} allow-methods=`, 'this one is empty'],
  [`wallets ${WALLETS} allow-methods=eht_*`, 'no method matches eht_*'],
  [`wallets ${WALLETS}\nindexer ${WALLETS}`, 'line 2: this key has been given before'],
])('the keys %j are refused without being repeated, and the old ones stay', (text, cause) => {
  const { auth } = createGateway({ upstream: 'http://127.0.0.1:1', namedKeys: FILE })
  expect(() => auth.replaceKeys(text)).toThrow(cause)
  expect(() => auth.replaceKeys(text)).not.toThrow('0123456789')
  expect(auth.authenticate({ path: `/${INDEXER}`, header: () => undefined }).client).toBe('name-indexer')
})

test('a gateway that cannot read files does not start without its keys', () => {
  expect(() => createGateway({ upstream: 'http://127.0.0.1:1', keysFile: 'keys' })).toThrow('--named-keys')
})

test('a stranger sees the probes, but neither the metrics nor the upstreams', async () => {
  const { get, node } = await start()
  const shows = async (path, key?) => (await (await get(path, key)).text()).includes(new URL(node.url).host)
  for (const path of ['/', '/status', '/metrics']) {
    expect([await shows(path), await shows(path, 'wrong'), await shows(path, INDEXER)], path).toEqual([
      false,
      false,
      true,
    ])
  }
  expect(await shows(`/${INDEXER}`)).toBe(true)
  const statuses = ['/metrics', '/healthz', '/readyz'].map(async (path) => (await get(path)).status)
  expect(await Promise.all(statuses)).toEqual([401, 200, 200])
})

test("a slow call is logged with its key's name, its request's id and the native method that took the time", async () => {
  const log = { debug() {}, info() {}, warn: vi.fn(), error() {} }
  const now = performance.now.bind(performance)
  let skippedMs = 0
  function intercept(method) {
    if (method === 'Filecoin.StateGetActor') skippedMs += 3000
  }
  const { as } = await start({ indexWindow: 0 }, { node: { intercept }, runtime: { log } })
  vi.spyOn(performance, 'now').mockImplementation(() => now() + skippedMs)
  await as(INDEXER, { 'x-request-id': 'Root=1-abc' }).call('eth_getBalance', `0x${'ff'.padEnd(38, '0')}63`)
  const [[fields]] = log.warn.mock.calls.filter(([, message]) => message === 'a slow call')
  expect(fields).toMatchObject({ requestId: 'Root=1-abc', method: 'eth_getBalance', key: 'indexer' })
  expect(fields.waitedMs['node:StateGetActor']).toBeGreaterThanOrEqual(3000)
})

test.each([
  ['7f3a-41', true],
  ['two words', false],
  ['"}\\', false],
  ['a'.repeat(129), false],
])('the request id %j is kept: %s', async (id, isKept) => {
  const { as, gateway } = await start()
  const init = { method: 'POST', body: BLOCK_NUMBER, headers: { 'x-request-id': id } }
  for (const response of [
    await as(INDEXER, init.headers).post(BLOCK_NUMBER),
    await gateway.request(`/${INDEXER}`, init),
  ])
    expect(response.headers.get('x-request-id') === id).toBe(isKept)
})
