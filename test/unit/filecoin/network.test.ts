import { gzipSync } from 'node:zlib'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { createFilecoinNode } from '../../../src/filecoin/index.ts'
import { createServerRuntime } from '../../../src/node/runtime.ts'
import { startServer } from '../../../src/node/server.ts'
import { resolveSettings } from '../../../src/settings/index.ts'
import { clientOf } from '../../support/gateway.ts'
import { createSyntheticChain } from '../../support/synthetic-chain.ts'
import { createSyntheticNode } from '../../support/synthetic-node.ts'
import { type Fault, onlyFor, RUBBISH, saying, times } from '../../support/upstreams/faults.ts'
import { useProxy } from '../../support/upstreams/proxy.ts'
import { readWhole } from '../../support/upstreams/simulation.ts'

async function useChain() {
  const chain = createSyntheticChain()
  chain.methods.StateCompute = () => ({ Trace: ['whole'] })
  const lotus = await createSyntheticNode(chain).listen()
  onTestFinished(lotus.close)
  return { chain, proxy: await useProxy(lotus.url) }
}

function useNode(upstream: string, runtime = {}) {
  const settings = resolveSettings({ upstream, logLevel: 'silent' })
  const node = createFilecoinNode(settings, { ...createServerRuntime(settings), ...runtime })
  onTestFinished(node.close)
  return node
}

const servedAt =
  (path: string): Fault =>
  ({ url }) =>
    url === path ? undefined : { status: 404, body: '404 page not found' }

test.each([
  ['', '/rpc/v1'],
  ['', '/'],
  ['/lotus', '/lotus'],
  ['/lotus', '/lotus/rpc/v1'],
])('given the path "%s", the API is found at %s', async (given, path) => {
  const { proxy } = await useChain()
  proxy.fault = servedAt(path)
  expect((await useNode(proxy.host + given).call('ChainHead')).height).toBe(10)
})

test('a ws upstream that serves no HTTP is asked over its socket, which is opened again when it drops', async () => {
  const { proxy } = await useChain()
  proxy.fault = () => ({ status: 426, body: 'Upgrade Required' })
  const node = useNode(`ws://${proxy.host}`)
  const head = await node.call('ChainHead')
  proxy.dropConnections()
  const tipsets = await Promise.all([3, 4].map((height) => node.call('ChainGetTipSetByHeight', height, head.key)))
  expect(tipsets.map(({ height }) => height)).toEqual([3, 4])
  expect(await node.stream('StateCompute', [1, [], head.key], readWhole)).toEqual({ Trace: ['whole'] })
})

test('without sockets, as on Workers, a ws upstream is asked over HTTP by the standard fetch', async () => {
  const { proxy } = await useChain()
  const node = useNode(`ws://${proxy.host}`, { openSocket: undefined, fetch })
  expect([(await node.call('ChainHead')).height, node.watchHead(vi.fn()).isLive(), proxy.upgrades]).toEqual([
    10,
    false,
    0,
  ])
})

test('an answer whose connection breaks is read again from the start', async () => {
  const { proxy } = await useChain()
  proxy.fault = onlyFor('StateCompute', times(2, RUBBISH['a connection that breaks']))
  expect(await useNode(proxy.url).stream('StateCompute', [1, [], []], readWhole)).toEqual({ Trace: ['whole'] })
})

test('a compressed answer is read', async () => {
  const { proxy } = await useChain()
  proxy.fault = async ({ honest }) => ({ headers: { 'content-encoding': 'gzip' }, body: gzipSync(await honest()) })
  expect((await useNode(proxy.url).call('ChainHead')).height).toBe(10)
})

describe('ChainNotify', () => {
  async function useWatch(sockets = 'open') {
    const { chain, proxy } = await useChain()
    proxy.sockets = sockets
    const node = useNode(proxy.url)
    await node.call('ChainHead')
    const onChange = vi.fn()
    const watch = node.watchHead(onChange)
    onTestFinished(watch.stop)
    return { chain, proxy, node, watch, onChange }
  }

  test('tells of each new head of an http upstream, also after the node has been away', async () => {
    const { chain, proxy, watch, onChange } = await useWatch()
    await expect.poll(watch.isLive).toBe(true)
    await proxy.kill()
    await expect.poll(watch.isLive).toBe(false)
    await proxy.revive()
    await expect.poll(watch.isLive).toBe(true)
    onChange.mockClear()
    chain.extend()
    await expect.poll(() => onChange.mock.calls.length).toBe(1)
  })

  test('is given up when its socket says nothing of a head that has moved', async () => {
    const { chain, proxy, node, watch } = await useWatch()
    await expect.poll(watch.isLive).toBe(true)
    proxy.sockets = 'mute'
    const isLiveAfterNewHead = async () => chain.extend() && (await node.call('ChainHead')) && watch.isLive()
    await expect.poll(isLiveAfterNewHead, { interval: 200 }).toBe(false)
  })

  test('is done without where sockets are refused', async () => {
    const { chain, proxy } = await useChain()
    proxy.sockets = 'refused'
    const warn = vi.fn()
    const log = { debug: vi.fn(), info: vi.fn(), warn, error: warn }
    const server = await startServer({ upstream: proxy.url, port: 0, drainMs: 0, pollMs: 20 }, { log })
    onTestFinished(server.close)
    const seenHeight = () => server.gateway.services.chain.head.lastSeen()?.head.height
    await expect.poll(seenHeight).toBe(10)
    chain.extend()
    await expect.poll(seenHeight).toBe(11)
    expect(warn).not.toHaveBeenCalled()
  })
})

test('secrets reach the node, and no answer, page, log or metric, even when the node quotes them', async () => {
  const { proxy } = await useChain()
  const upstream = `SECRET-token:http://user:SECRET%2Fpassword@${proxy.host}/SECRET-path?key=SECRET-query`
  const lines = []
  const write = (fields, message) => lines.push(JSON.stringify([fields, message]))
  const log = { debug: write, info: write, warn: write, error: write }
  const server = await startServer({ upstream, port: 0, drainMs: 0, upstreamRetries: 0, indexWindow: 0 }, { log })
  onTestFinished(server.close)
  const { ask, call } = clientOf(server.url)
  await call('eth_blockNumber')

  const seen = new Set<string>()
  const quote = ({ url, headers: { authorization } }) => `echo ${url} ${authorization} ${atob(authorization.slice(6))}`
  const faults: Fault[] = [
    (exchange) => seen.add(quote(exchange)) && saying(quote(exchange))(exchange),
    (exchange) => ({ status: 502, body: quote(exchange) }),
    () => void proxy.dropConnections(),
  ]
  const shown = []
  for (const fault of faults) {
    proxy.fault = fault
    for (const method of ['eth_getBlockReceipts', 'trace_block']) shown.push(JSON.stringify(await ask(method, ['0x3'])))
    for (const path of ['/', '/readyz', '/metrics']) shown.push(await (await fetch(server.url + path)).text())
  }
  expect([...seen]).toEqual([
    expect.stringMatching(/SECRET-path\?key=SECRET-query&token=SECRET-token .* user:SECRET\/password/),
  ])
  expect(lines.join()).toContain('echo /…?key=…&token=… Basic … user:…')
  expect(shown.join()).toContain(proxy.host)
  expect([...lines, ...shown].join()).not.toMatch(/SECRET|dXNlcjpTRUNSRVQ/)
  expect(shown.join()).not.toContain('echo /')
})
