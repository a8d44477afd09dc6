import { expect, test } from 'vitest'
import { resolveSettings, settingsFromVariables } from '../../src/settings/resolve.ts'

const read = (variables) => resolveSettings(settingsFromVariables(variables))

test('variables are read as people and env files write them', () => {
  const settings = read({
    FEVM_GATEWAY_PORT: ' 9000\r',
    FEVM_GATEWAY_MAX_LOGS: '20_000',
    FEVM_GATEWAY_MAX_BATCH: 50,
    FEVM_GATEWAY_DIALECT: '"Ethereum"',
    FEVM_GATEWAY_EVENT_SEARCH: 'off',
    FEVM_GATEWAY_API_KEYS: 'one, two\nthree,',
    FEVM_GATEWAY_HOST: '',
  })
  expect(settings).toMatchObject({
    port: 9000,
    maxLogs: 20_000,
    maxBatch: 50,
    dialect: 'ethereum',
    eventSearch: false,
    apiKeys: ['one', 'two', 'three'],
    host: '127.0.0.1',
  })
})

test('resolved settings resolve to themselves', () => {
  expect(resolveSettings(resolveSettings({ port: '1' }))).toEqual(resolveSettings({ port: 1 }))
})

test.each(['1.5', '-1', '1e3', '12MB', '0x10'])('%s is no whole number', (value) => {
  expect(() => read({ FEVM_GATEWAY_CACHE_MB: value })).toThrow(/--cache-mb.*whole number/)
})

test('a list of keys that holds none does not open the gateway to all', () => {
  expect(() => resolveSettings({ apiKeys: [''] })).toThrow(/--api-keys/)
})

test("Kubernetes' variables for a service of our name are not taken for settings", () => {
  expect(read({ FEVM_GATEWAY_PORT: 'tcp://127.0.0.1:8545', FEVM_GATEWAY_SERVICE_HOST: '127.0.0.1' }).port).toBe(8545)
})
