import { AsyncLocalStorage } from 'node:async_hooks'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { createGateway } from '../../../src/app.ts'
import { replyToText } from '../../../src/rpc/reply.ts'
import { ignore, span } from '../../../src/support/index.ts'
import { onlyFor, RUBBISH, saying, times } from '../../support/upstreams/faults.ts'
import { createProvider } from '../../support/upstreams/provider.ts'
import { fakeNode, fetchFrom, refused, settle } from '../../support/upstreams/simulation.ts'

/** A quick, a slow and a heavy method, which reach a node in three ways. */
const METHODS = ['StateMinerInfo', 'StateReadState', 'StateGetClaims']

/** A gateway before fake nodes, each of which answers those methods with its own number. */
async function useNodes(count: number, settings = {}) {
  vi.useFakeTimers()
  const nodes = span(1, count).map(() => fakeNode())
  for (const [from, { chain }] of nodes.entries())
    for (const method of [...METHODS, 'MpoolGetNonce']) chain.methods[method] = () => ({ from })
  const log = { debug: ignore, info: ignore, warn: ignore, error: ignore }
  const runtime = { fetch: fetchFrom(nodes), log, timelines: new AsyncLocalStorage() }
  const upstream = nodes.map((_, at) => `http://node${at}/rpc/v1`)
  const gateway = createGateway({ upstream, indexWindow: 0, ...settings }, { runtime })
  onTestFinished(async () => {
    await settle(gateway.close())
    vi.useRealTimers()
  })
  async function askAs(client: string, method: string, ...params: unknown[]) {
    const body = JSON.stringify({ jsonrpc: '2.0', id: 1, method, params })
    const reply = await settle((async () => gateway.rpc.answer(body, { dialect: 'filecoin', client }))())
    return JSON.parse(replyToText(reply))
  }
  let actor = 1000
  const ask = (method: string, client = 'alice') => askAs(client, `Filecoin.${method}`, `t0${actor++}`)
  await askAs('alice', 'eth_blockNumber')
  return { nodes, ask, askAs }
}

describe.each(METHODS)('%s', (method) => {
  test.each(
    Object.entries({
      'is down': refused,
      'breaks off its answer': RUBBISH['a connection that breaks'],
      'answers with half of it': RUBBISH['half an answer'],
      'has pruned the state': saying('ipld: could not find bafy'),
      'bars the method': saying('Method disabled, reason: restricted by blockchain schema', -32075),
      'asks for a pause': () => ({ status: 429, headers: { 'retry-after': '50' }, body: '' }),
      'speaks of its rate limit': saying('request rate exceeded', -32005),
    }),
  )('goes to the next node when the first %s', async (_, fault) => {
    const { nodes, ask } = await useNodes(2)
    nodes[0].fault = onlyFor(method, fault)
    expect((await ask(method)).result).toEqual({ from: 1 })
  })

  test("gives the first node's own error, and asks no other", async () => {
    const { nodes, ask } = await useNodes(2)
    nodes[0].fault = onlyFor(method, saying('failed to load miner actor state'))
    expect((await ask(method)).error).toEqual({ code: 1, message: 'failed to load miner actor state' })
    expect(nodes[1].count(method)).toBe(0)
  })

  test("waits out a lone node's short pause, and tells of a long one", async () => {
    const { nodes, ask } = await useNodes(1)
    const pausing = (seconds: string) =>
      times(1, () => ({ status: 429, headers: { 'retry-after': seconds }, body: '' }))
    nodes[0].fault = onlyFor(method, pausing('5'))
    expect((await ask(method)).result).toEqual({ from: 0 })
    nodes[0].fault = onlyFor(method, pausing('50'))
    expect((await ask(method)).error).toMatchObject({ code: -32002, message: expect.stringMatching(/more in 50 s/) })
  })

  test("ends at its client's share of a quota, and leaves room for another client", async () => {
    const { nodes, ask, askAs } = await useNodes(1, { upstreamQuota: '100/min' })
    const { fault, seen } = createProvider({ limit: 100, delayMs: 0 })
    nodes[0].fault = fault
    const codes = new Set()
    for (const _ of span(1, 120)) codes.add((await ask(method)).error?.code)
    expect([...codes]).toEqual([undefined, -32005])
    expect((await ask(method, 'bob')).result).toEqual({ from: 0 })
    expect((await askAs('bob', 'eth_getBalance', `0x${'ab'.repeat(20)}`, 'latest')).result).toBe('0x0')
    expect(seen.refused).toEqual([])
  })
})

test("the pool's answers come from the leader, and from the next node once the leader is down", async () => {
  const { nodes, ask } = await useNodes(2)
  expect((await ask('MpoolGetNonce')).result).toEqual({ from: 0 })
  nodes[0].fault = refused
  expect((await ask('MpoolGetNonce')).result).toEqual({ from: 1 })
})
