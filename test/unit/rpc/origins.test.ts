import { expect, test } from 'vitest'
import { createOriginCheck } from '../../../src/rpc/keys.ts'

test.each([
  [
    'https://App.example/',
    ['https://app.example'],
    ['http://app.example', 'https://app.example:8', 'https://app-example'],
  ],
  ['app.example', ['https://app.example', 'http://app.example'], ['https://app.example.net', 'https://myapp.example']],
  ['localhost:3000', ['http://localhost:3000'], ['http://localhost', 'http://localhost:30001']],
  ['http://localhost:*', ['http://localhost', 'http://localhost:5173'], ['http://localhost.example']],
  ['https://*.app.example', ['https://a.app.example', 'https://a.b.app.example'], ['https://app.example']],
  ['*.app.example', ['https://a.app.example'], ['https://myapp.example', 'https://a.app.example.net']],
  ['https://app.example:443', ['https://app.example'], ['https://app.example:4430']],
  ['https://app.example/*', ['https://app.example'], ['https://other.example']],
  ['https://bücher.example', ['https://xn--bcher-kva.example'], ['https://bucher.example']],
  ['http://[::1]:3000', ['http://[::1]:3000'], ['http://1:3000']],
  ['chrome-extension://abcdef', ['chrome-extension://abcdef'], ['https://abcdef']],
  ['moz-extension://*', ['moz-extension://1-2-3'], ['https://app.example']],
  ['null', ['null'], ['https://null']],
])('%s allows %j', (given, allowed, refused) => {
  const check = createOriginCheck([given])
  expect([...allowed, ...refused, undefined].filter(check)).toEqual(allowed)
})

test('an empty list allows no origin', () => {
  expect(['https://app.example', '', 'null'].filter(createOriginCheck([]))).toEqual([])
})

test.each([
  ['https://app.example/swap', 'has a path'],
  ['app.example/swap', 'has a path'],
  ['https://*app.example', 'is not an origin'],
  ['https://app.*', 'is not an origin'],
  ['https://a.example;https://b.example', ''],
  ['https:/app.example', 'is not an origin'],
  ['https://', 'is not an origin'],
  ['wss://app.example', "is not a page's origin"],
])('%s is refused at the start', (given, cause) => {
  expect(() => createOriginCheck([given])).toThrow(`(FEVM_GATEWAY_CORS_ORIGINS): ${given} ${cause}`)
})
