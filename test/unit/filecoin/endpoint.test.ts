import { expect, test } from 'vitest'
import { endpointsOf, parseEndpoint } from '../../../src/filecoin/endpoint.ts'
import { resolveSettings } from '../../../src/settings/index.ts'

const JWT = 'eyJhbGciOiJIUzI1NiJ9.eyJBbGxvdyI6WyJyZWFkIl19.c2lnbmF0dXJl-_x'
const endpoints = (input) => endpointsOf(resolveSettings(input))

test.each([
  ['http://node:1234/rpc/v1', ['http://node:1234/rpc/v1']],
  ['HTTP://Node:1234/rpc/v1/', ['http://node:1234/rpc/v1']],
  ['wss://node.example/rpc/v1', ['https://node.example/rpc/v1']],
  ['http://node:1234/rpc/v0', ['http://node:1234/rpc/v1', 'http://node:1234/rpc/v0']],
  ['http://node:1234', ['http://node:1234/rpc/v1', 'http://node:1234/']],
  [
    'https://rpc.example/filecoin?key=1',
    ['https://rpc.example/filecoin?key=1', 'https://rpc.example/filecoin/rpc/v1?key=1'],
  ],
  ['localhost:2345/rpc/v1', ['http://localhost:2345/rpc/v1']],
  ['node.example:80/rpc/v1', ['http://node.example/rpc/v1']],
  ['node.example:443/rpc/v1', ['https://node.example/rpc/v1']],
  ['node.example/rpc/v1', ['https://node.example/rpc/v1']],
  ['10.0.0.5/rpc/v1', ['http://10.0.0.5:1234/rpc/v1']],
  ['[::1]/rpc/v1', ['http://[::1]:1234/rpc/v1']],
  ['user:12@lotus/rpc/v1', ['http://lotus:1234/rpc/v1']],
])('%s is looked for at %j', (given, urls) => {
  expect(parseEndpoint(given).urls).toEqual(urls)
})

test.each([
  [`${JWT}:/ip4/127.0.0.1/tcp/1234/http`, 'http://127.0.0.1:1234', JWT],
  [`FULLNODE_API_INFO=${JWT}:/ip6/::1/tcp/1234/ws`, 'http://[::1]:1234', JWT],
  [`"${JWT}:/dns4/node/tcp/1234"`, 'http://node:1234', JWT],
  ['/dns/node.example/tcp/443/https', 'https://node.example', 'fallback'],
  ['/dns/node.example/tcp/443/tls/ws', 'https://node.example', 'fallback'],
  [':/ip4/127.0.0.1/tcp/1234/http', 'http://127.0.0.1:1234', 'fallback'],
  ['plain:ws://node:1234', 'http://node:1234', 'plain'],
  [`${JWT}:node:1234`, 'http://node:1234', JWT],
  [`http://:${JWT}@node:1234`, 'http://node:1234', JWT],
  ['http://node:1234/?token=own', 'http://node:1234', undefined],
])('%s gives its token', (given, origin, token) => {
  const { urls, headers } = parseEndpoint(given, 'fallback')
  expect([urls[0].split('/rpc/v1')[0], headers.authorization]).toEqual([origin, token && `Bearer ${token}`])
})

test('a login is sent as Basic, and a token beside it in the query', () => {
  expect(parseEndpoint('tok:https://me:p%40ss@node/rpc/v1')).toMatchObject({
    name: 'node',
    urls: ['https://node/rpc/v1?token=tok'],
    headers: { authorization: `Basic ${btoa('me:p@ss')}` },
  })
})

test('the default is a local Lotus, or the public endpoint of a network', () => {
  expect(endpoints({})[0].urls[0]).toBe('http://127.0.0.1:1234/rpc/v1')
  expect(endpoints({ network: 'calibration' })[0].urls[0]).toMatch(/^https:.*calibration.*\/rpc\/v1$/)
  expect(endpoints({ network: 'mainnet', upstream: 'own:1' }).map(({ name }) => name)).toEqual(['own:1'])
})

test('a list may be one text, and names stay distinct', () => {
  const names = endpoints({ upstream: 'a:http://node/one,b:http://node/two,other:1,other:1' }).map(({ name }) => name)
  expect(names).toEqual(['node#1', 'node#2', 'other:1'])
})

test.each([
  ['ftp://hunter2@node', /scheme must be/],
  ['hunter2:/ip4/1.2.3.4/udp/1', /multiaddress looks like/],
  ['http://u:hunter2@node:99999', /expected a URL/],
  ['hunter2é:http://node', /token holds/],
])('%s is refused without being quoted', (upstream, words) => {
  expect(() => endpoints({ upstream })).toThrow(words)
  expect(() => endpoints({ upstream })).toThrow(/^--upstream (?!.*hunter2)/)
})
