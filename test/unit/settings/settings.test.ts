import { expect, test } from 'vitest'
import { resolveSettings } from '../../../src/settings/index.ts'
import { settingsFromVariables } from '../../../src/settings/variables.ts'
import { sleep, within } from '../../../src/support/index.ts'
import { useGateway } from '../../support/gateway.ts'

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

test.each([
  ['cacheMb', ['512MB', '512 mb', '512M', '512Mi', '0.5GiB', '524288kB'], 512],
  ['maxBodyBytes', ['5MB', '5,242,880', '5242880 bytes', '5.24288e+06'], 5_242_880],
  ['upstreamTimeoutMs', ['90s', '90 seconds', '1.5m', '1m30s', '1min 30s', '90,000ms', '90000.0'], 90_000],
  ['pollMs', ['1.1s', '1.100s'], 1100],
  ['maxLogs', ['10,000', '10 000', '10\u202f000', "10'000", '10k', '1e4', '+10000', '010000'], 10_000],
  ['callGas', ['30M', '30,000,000'], 30_000_000],
  ['gasMargin', ['1.250', ' 1.25'], 1.25],
  ['logLevel', ['warning', 'WARNING', 'Warn'], 'warn'],
  ['network', ['calibnet'], 'calibration'],
  ['upstreamQuota', ['10,000/min,a=1,500/h', '"10000/min", "a=1500/h"'], ['10000/min', 'a=1500/h']],
  ['upstreamTimeoutMs', ['9999999999', '365d', 2 ** 31, 2 ** 31 - 1], 2 ** 31 - 1],
  ['filterTimeoutMs', ['9999999999'], 9_999_999_999],
])('%s reads each of %j', (name, values, meant) => {
  expect(values.map((value) => resolveSettings({ [name]: value })[name])).toEqual(values.map(() => meant))
})

test.each([
  ['cacheMb', ['1.5', '-1', '0x10', '30s', '512kB', '1GB1MB', 'MB', ''], 'or a size such as 512MB'],
  ['pollMs', ['5MB', '1,5s', '30 s later', '1m30', '0s'], 'or a time such as 30s'],
  ['maxLogs', ['10.000', '10,00', '1,0000', '0,100', '1 2', '30m', 'Infinity'], 'a whole number'],
  ['gasMargin', ['1,25', '1,250', '125%'], 'a number from 1 to 10'],
  ['logLevel', ['loud', 'constructor'], 'one of debug'],
])('%s refuses each of %j', (name, values, cause) => {
  for (const value of values) expect(() => resolveSettings({ [name]: value }), value).toThrow(cause)
})

test('the longest timeouts do not end every call at once', async () => {
  const settings = { upstreamTimeoutMs: '9999999999', upstreamHeavyTimeoutMs: '9999999999' }
  const { call } = await useGateway({ node: { delay: 5 }, settings })
  expect(await call('eth_blockNumber')).toBe('0x44')
  expect(
    await within(
      4 * 2 ** 31,
      sleep(5).then(() => 'done'),
    ),
  ).toBe('done')
})

test('a list of keys that holds none does not open the gateway to all', () => {
  expect(() => resolveSettings({ apiKeys: [''] })).toThrow(/--api-keys/)
})
