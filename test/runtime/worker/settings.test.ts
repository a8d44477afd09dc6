import { once } from 'node:events'
import { expect, test } from 'vitest'
import { WebSocket } from 'ws'
import type { SettingsInput } from '../../../src/settings/index.ts'
import { useSocket } from '../../support/follow.ts'
import { clientOf } from '../../support/gateway.ts'
import { describeWithRedis, useRedis } from '../../support/redis.ts'
import { useSyntheticNode } from '../../support/worker/synthetic.ts'
import { useWorkerOn } from '../../support/worker/worker.ts'

test.each([
  [{ apiKyes: 'hunter2' }, 'FEVM_GATEWAY_API_KYES is not a setting'],
  [{ apiKeys: 'hunter2 ; production key' }, 'before a comment'],
  [{ namedKeys: 'app hunter2' }, 'line 1'],
  [{ corsOrigins: 'https://app.example/swap' }, 'has a path'],
  [{ redis: 'http://:hunter2@127.0.0.1:1' }, 'redis://'],
])('%j is named in every answer', async (settings, cause) => {
  const worker = await useWorkerOn('http://127.0.0.1:1', settings as SettingsInput)
  const response = await worker.post('{}')
  const { message } = (await response.json()).error
  expect([response.status, message]).toEqual([500, expect.stringContaining(cause)])
  expect(message).not.toContain('hunter2')
})

test('a page can read why the Worker is not set up', async () => {
  const worker = await useWorkerOn('http://127.0.0.1:1', { corsOrigins: 'https://app.example/swap' })
  const headers = { origin: 'https://app.example' }
  const answers = await Promise.all(['OPTIONS', 'POST'].map((method) => fetch(worker.url, { method, headers })))
  expect(answers.map(({ status, headers }) => [status, headers.get('access-control-allow-origin')])).toEqual([
    [204, '*'],
    [500, '*'],
  ])
})

test("the Worker's own 503 has the CORS header of the settings", async () => {
  const origin = 'https://app.example'
  const worker = await useWorkerOn('http://127.0.0.1:1', { corsOrigins: origin, upstreamRetries: 0 })
  const [, response] = await once(new WebSocket(worker.url.replace('http', 'ws'), { origin }), 'unexpected-response')
  expect([response.resume().statusCode, response.headers['access-control-allow-origin']]).toEqual([503, origin])
})

test('an upstream that is given by its IP address is warned of', async () => {
  let log = ''
  const handleRuntimeStdio = (...streams) => streams.map((stream) => stream.on('data', (text) => (log += text)))
  const worker = await useWorkerOn((await useSyntheticNode()).url, { logLevel: 'warn' }, { handleRuntimeStdio })
  await worker.call('eth_chainId')
  await expect.poll(() => log).toContain('a Worker cannot reach an IP address')
})

test('a deploy keeps the logs on, without the lines that hold paths', async () => {
  const { unstable_readConfig } = await import('wrangler')
  expect(unstable_readConfig({ config: 'wrangler.toml' }).observability).toEqual({
    enabled: true,
    logs: { invocation_logs: false },
  })
})

test('variables are read as people type them, and a harmless misspelling stops nothing', async () => {
  const { url } = await useSyntheticNode()
  const worker = await useWorkerOn(url, {
    apiKeys: '"k1","k2" # production key',
    corsOrigins: '*.app.example',
    cacheMb: '16MB',
    maxLogs: '10,000',
    logLevel: 'warning',
    upstreamTimeoutMs: '9999999999',
    pollMs: '30s',
    ...{ shard: '2' },
  })
  const statusOf = async (key, origin) => (await clientOf(`${worker.url}/${key}`, { origin }).post('{}')).status
  expect(await statusOf('production', 'https://a.app.example')).toBe(401)
  expect(await statusOf('k1', 'https://other.example')).toBe(403)
  expect(await clientOf(`${worker.url}/k2`, { origin: 'https://a.app.example' }).call('eth_blockNumber')).toMatch(/^0x/)
})

test('the secret of named keys gives each its own rules, over HTTP and on sockets that outlive hibernation', async () => {
  const [wallets, indexer] = ['wallets-0123456789abcdef', 'indexer-0123456789abcdef']
  const namedKeys = `# Who may call
wallets ${wallets} rate-limit=3 allow-methods=eth_* cors-origins=https://app.example # the app
indexer ${indexer}
`
  const worker = await useWorkerOn((await useSyntheticNode()).url, { namedKeys })
  const as = (key, headers?) => clientOf(`${worker.url}/${key}`, headers)
  expect((await as('wallets').post('{}')).status).toBe(401)
  expect((await as(wallets, { origin: 'https://other.example' }).post('{}')).status).toBe(403)
  expect(await as(indexer).call('net_version')).toMatch(/^\d+$/)
  expect((await as(wallets).ask('net_version')).error.message).toContain('allow-methods')

  const socket = await useSocket(`${worker.url}/${wallets}`)
  await worker.sleepUntilAlarm()
  expect((await socket.ask('net_version')).error.message).toContain('allow-methods')
  expect(await socket.ask('eth_chainId')).toHaveProperty('result')
  await expect.poll(async () => (await as(wallets).ask('eth_chainId')).error?.message).toContain('a cost of 3')
  expect(await as(indexer).ask('eth_chainId')).toHaveProperty('result')

  expect((await fetch(`${worker.url}/metrics`)).status).toBe(401)
  const metrics = await (await fetch(`${worker.url}/metrics?token=${indexer}`)).text()
  expect(metrics).toMatch(/key_calls_total{key="wallets",outcome="ok",isolate="follower"} 1$/m)
  expect(metrics).not.toContain('0123456789')
})

describeWithRedis('with Redis', () => {
  test.each([
    [3, ['db3']],
    [99, null],
  ])('HOST:PORT/%i writes to %j', async (db, written) => {
    const [redis, { url }] = [await useRedis(), await useSyntheticNode()]
    const worker = await useWorkerOn(url, { redis: `127.0.0.1:${redis.port}/${db}` })
    expect(await worker.ask('eth_newBlockFilter')).toHaveProperty(written ? 'result' : 'error')
    expect((await redis.client.info('keyspace')).match(/db\d+/g)).toEqual(written)
  })
})
