import { readFileSync } from 'node:fs'
import { afterAll, beforeAll, expect, test } from 'vitest'
import * as root from '../../../src/index.ts'
import * as node from '../../../src/node/index.ts'
import { flagOf, SETTING_NAMES, variableOf } from '../../../src/settings/index.ts'
import { useSocket } from '../../support/follow.ts'
import { clientOf, startGateway } from '../../support/gateway.ts'

// Programs rely on every name here and in surface.json, so they may be added to and never changed.
// test/contract/package/released-types.ts does the same for the types.

const released = JSON.parse(readFileSync(new URL('../../fixtures/released-surface.json', import.meta.url), 'utf8'))

let gateway
beforeAll(async () => {
  gateway = await startGateway()
})
afterAll(() => gateway.close())

test('the exports of both entry points', () => {
  expect(Object.keys(root)).toEqual(expect.arrayContaining(released.exports['.']))
  expect(Object.keys(node)).toEqual(expect.arrayContaining(released.exports['./node']))
})

test('settings, with their flags and variables', () => {
  const spellings = SETTING_NAMES.map((name) => [name, `--${flagOf(name)} ${variableOf(name)}`])
  expect(Object.fromEntries(spellings)).toMatchObject(released.settings)
})

test('methods and their aliases, with the names and order of their parameters', async () => {
  const { methods } = await gateway.call('rpc.discover')
  const served = methods.flatMap(({ name, params, 'x-aliases': aliases = [] }) =>
    [name, ...aliases].map((own) => [own, params.map(({ name }) => name).slice(0, released.methods[own]?.length)]),
  )
  expect(Object.fromEntries(served)).toMatchObject(released.methods)
})

test.each(['/', '/ethereum', '/filecoin', '/rpc/v0', '/rpc/v1', '/rpc/v2'])('JSON-RPC at %s', async (path) => {
  expect(await clientOf(gateway.url + path).call('eth_blockNumber')).toBe('0x44')
  expect((await (await useSocket(gateway.url + path)).ask('eth_blockNumber')).result).toBe('0x44')
})

test.each([
  ['/', 'text/html'],
  ['/status', 'text/html'],
  ['/healthz', 'text/plain'],
  ['/readyz', 'text/plain'],
  ['/metrics', 'text/plain'],
  ['/openrpc.json', 'application/json'],
])('GET %s', async (path, type) => {
  const { status, headers } = await fetch(gateway.url + path)
  expect([status, headers.get('content-type')]).toEqual([200, expect.stringContaining(type)])
})

test('metrics, with their types and labels', async () => {
  await gateway.call('eth_getBlockReceipts', '0x20')
  await gateway.call('eth_getTransactionReceipt', `0x${'77'.repeat(32)}`)
  const text = await (await fetch(`${gateway.url}/metrics`)).text()
  const describe = ([, name, type]: string[]) => {
    const labels = new RegExp(`^fevm_gateway_${name}(?:_bucket)?{(.*)}`, 'm').exec(text)?.[1]
    return [name, [type, ...(labels?.match(/\w+(?==")/g) ?? []).sort()].join(' ')]
  }
  expect(Object.fromEntries([...text.matchAll(/^# TYPE fevm_gateway_(\w+) (\w+)/gm)].map(describe))).toMatchObject({
    calls_total: 'counter method outcome',
    call_duration_seconds: 'histogram le method',
    cache_lookups_total: 'counter shelf source',
    upstream_calls_total: 'counter method outcome upstream',
    upstream_call_duration_seconds: 'histogram le upstream',
    build_info: 'gauge version',
    latest_block: 'gauge',
    head_lag_seconds: 'gauge',
    index_epochs: 'gauge',
    index_coverage_ratio: 'gauge',
    upstream_healthy: 'gauge upstream',
    upstream_height: 'gauge upstream',
    redis_healthy: 'gauge',
    cache_bytes: 'gauge',
  })
})
