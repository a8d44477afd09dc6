import { expect, test } from 'vitest'
import { useSyntheticGateway } from '../../support/chain.ts'

const STALLED = { epochs: 1000, finality: 900, transactions: 0 }

const atV2 = (answer) => (url, request) => (url.includes('/rpc/v2') ? answer(request) : undefined)

test('when F3 has stalled, finalized and safe are what /rpc/v2 says', async () => {
  const proxy = atV2(({ id, method, params }) => {
    expect([method, params]).toEqual(['Filecoin.ChainGetTipSet', [{ tag: 'finalized' }]])
    return Response.json({ id, result: chain.methods.ChainGetTipSetByHeight(970, null) })
  })
  const { chain, call } = useSyntheticGateway(STALLED, {}, proxy)
  for (const tag of ['finalized', 'safe']) expect(Number((await call('eth_getBlockByNumber', tag)).number)).toBe(970)
})

test.each([
  ['is not found', () => new Response('404 page not found', { status: 404 })],
  ['needs another key', () => new Response('', { status: 401 })],
  ['has no backend', () => new Response('<html>Bad Gateway</html>', { status: 502 })],
  ['is a web page', () => new Response('<html></html>')],
  ['answers null', ({ id }) => Response.json({ id, result: null })],
  ['leads to /rpc/v1', ({ id }) => Response.json({ id, error: { code: -32700, message: 'unmarshaling params' } })],
])('where /rpc/v2 %s, /rpc/v1 says what is final, and /rpc/v2 is left alone', async (_, answer) => {
  let asked = 0
  const proxy = atV2((request) => ++asked && answer(request))
  const { chain, gateway, call } = useSyntheticGateway(STALLED, {}, proxy)
  expect(Number((await call('eth_getBlockByNumber', 'finalized')).number)).toBe(100)
  chain.extend()
  await gateway.services.chain.head.refresh()
  expect(Number((await call('eth_getBlockByNumber', 'finalized')).number)).toBe(101)
  expect(asked).toBe(1)
})

test('the head is not taken for final where /rpc/v2 answers with it', async () => {
  const proxy = atV2(({ id }) => Response.json({ id, result: chain.methods.ChainHead() }))
  const { chain, call } = useSyntheticGateway(STALLED, {}, proxy)
  expect(Number((await call('eth_getBlockByNumber', 'finalized')).number)).toBe(100)
})
