import { Hono } from 'hono'
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest'
import { createGateway } from '../../../src/index.ts'
import { startServer } from '../../../src/node/index.ts'
import { ignore, span } from '../../../src/support/index.ts'
import { lotus } from '../../support/recording.ts'
import { startReplayNode } from '../../support/replay-node.ts'

const NULL_ROUND = span(1, 68).find((height) => !lotus('eth_getBlockByNumber', `0x${height.toString(16)}`, false))

let node
let gateway
beforeAll(async () => {
  node = await startReplayNode()
  gateway = createGateway({ upstream: node.url, apiKeys: 'a/b+c=' })
})
afterAll(() => Promise.all([gateway.close(), node.close()]))

describe.each([
  ['route', '/fil', () => new Hono().route('/fil', gateway)],
  ['mount', '/fil', () => new Hono().mount('/fil', gateway.fetch)],
  ['route at the root', '', () => new Hono().route('/', gateway)],
  ['nested routes', '/api/314/rpc', () => new Hono().route('/api', new Hono().route('/:chain/rpc', gateway))],
])('inside another Hono app, by %s', (_, prefix, host) => {
  async function ask(path: string, headers = {}) {
    const request = {
      jsonrpc: '2.0',
      id: 1,
      method: 'eth_getBlockTransactionCountByNumber',
      params: [NULL_ROUND],
    }
    const response = await host().request(prefix + path, { method: 'POST', headers, body: JSON.stringify(request) })
    const { result, error } = await response.json()
    return [response.status, result ?? error.code]
  }

  test('both dialects answer, with the key in a header or in the path', async () => {
    expect(await ask('', { authorization: 'Bearer a/b+c=' })).toEqual([200, 12])
    expect(await ask('/ethereum/a%2Fb%2Bc%3D')).toEqual([200, '0x0'])
  })

  test('refusals keep their status', async () => {
    expect(await ask('/ethereum')).toEqual([401, -32600])
    expect(await ask('/no/such/route')).toEqual([404, -32600])
  })

  test('the page and the probes are served', async () => {
    for (const path of ['', '/readyz', '/openrpc.json']) expect((await host().request(prefix + path)).status).toBe(200)
  })
})

test.each([
  ['createGateway', (settings, runtime) => createGateway(settings, { runtime })],
  ['startServer', startServer],
])('%s warns of the settings that only the command acts on', async (_, start) => {
  const log = { debug: ignore, info: ignore, warn: vi.fn(), error: ignore }
  onTestFinished((await start({ upstream: node.url, port: 0, demo: true, processes: 2 }, { log })).close)
  expect(log.warn.mock.calls.map(([, message]) => /^the setting (\w+) is ignored/.exec(message)?.[1])).toEqual([
    'demo',
    'processes',
  ])
})
