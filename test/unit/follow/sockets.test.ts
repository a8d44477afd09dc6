import { once } from 'node:events'
import { request } from 'node:http'
import { text } from 'node:stream/consumers'
import { expect, onTestFinished, test, vi } from 'vitest'
import { WebSocket } from 'ws'
import { messageOf, span } from '../../../src/support/index.ts'
import { useReplica, useSocket } from '../../support/follow.ts'
import { useGateway } from '../../support/gateway.ts'
import { type Json, scenario } from '../../support/recording.ts'
import { CONTRACTS, createSyntheticChain } from '../../support/synthetic-chain.ts'

const call = (id: number, method: string, ...params: unknown[]) => ({ jsonrpc: '2.0', id, method, params })
const BALANCE = ['eth_getBalance', `0x${'ab'.repeat(20)}`, '0x5'] as const

/** A gateway on which BALANCE stays in flight until `finish`. */
async function useSlowGateway(settings = {}) {
  let [finish, arrive] = [() => {}, () => {}]
  const finished = new Promise<void>((resolve) => {
    finish = resolve
  })
  const arrived = new Promise<void>((resolve) => {
    arrive = resolve
  })
  async function intercept(method: string, [address]: unknown[]) {
    if (method !== 'Filecoin.StateGetActor' || !String(address).startsWith('t410fvov2')) return undefined
    arrive()
    await finished
    return { error: { code: 1, message: 'actor not found' } }
  }
  const gateway = await useGateway({ head: 10, settings, node: { intercept } })
  onTestFinished(finish)
  return { ...gateway, finish, arrived }
}

async function refusalOf(url: string, headers = {}) {
  const [, response] = await once(new WebSocket(url.replace('http', 'ws'), { headers }), 'unexpected-response')
  return [response.statusCode, JSON.parse(await text(response)).error.message]
}

test('a socket takes every method, batches, bytes and rubbish', async () => {
  const { socket, received } = await useSocket((await useReplica()).url)
  const messages = [
    JSON.stringify([call(1, 'eth_chainId'), { method: 'eth_chainId' }, call(2, 'nothing')]),
    Buffer.from(JSON.stringify(call(3, 'eth_blockNumber'))),
    '[{',
    Buffer.of(0x7b, 0xc3, 0x28),
  ]
  for (const message of messages) {
    socket.send(message)
    await once(socket, 'message')
  }
  expect(received).toMatchObject([
    [
      { id: 1, result: `0x${scenario.chainId.toString(16)}` },
      { id: 2, error: { code: -32601 } },
    ],
    { id: 3, result: '0x9' },
    { id: null, error: { code: -32700 } },
    { id: null, error: { code: -32700, message: expect.stringContaining('not valid UTF-8') } },
  ])
})

test('the answer to eth_subscribe comes before its notifications, even in a slow batch', async () => {
  const { url, moveHead, finish, arrived, gateway } = await useSlowGateway()
  const { socket, received, subscribe } = await useSocket(url)
  socket.send(JSON.stringify([call(101, 'eth_subscribe', 'newHeads'), call(102, ...BALANCE)]))
  await arrived
  await expect.poll(gateway.services.follow.hub.needs).toBe('head')
  const other = await subscribe('newHeads')
  await moveHead(11)
  await expect.poll(other).toHaveLength(1)
  finish()
  await expect.poll(() => received).toHaveLength(4)
  const [, , [answer], notice] = received
  expect(notice.params).toEqual({ subscription: answer.result, result: other()[0] })
})

test.for(['http', 'ws'])('a poll over %s whose client has hung up leaves its changes for the next', async (scheme) => {
  const { url, call: ask, chain, gateway } = await useGateway({ head: 20 })
  const id = await ask('eth_newFilter', { fromBlock: '0x1' })
  const body = JSON.stringify(call(1, 'eth_getFilterChanges', id))
  const { socket } = await useSocket(url)
  const post = request(url, { method: 'POST' }).on('error', () => {})
  const polls = vi.spyOn(gateway.services.follow.filters, 'changes')
  const { inRange } = chain.logs
  vi.spyOn(chain.logs, 'inRange').mockImplementationOnce(async (...args) => {
    post.destroy()
    socket.terminate()
    await expect
      .poll(() =>
        Promise.resolve()
          .then(() => args[3]?.checkpoint())
          .catch(messageOf),
      )
      .toBe('the client has gone')
    return inRange(...args)
  })
  if (scheme === 'ws') socket.send(body)
  else post.end(body)
  await expect.poll(() => polls.mock.settledResults[0]?.type).toBe('rejected')
  expect(chain.logs.inRange).toHaveBeenCalledOnce()
  const logs = await ask('eth_getLogs', { fromBlock: '0x1' })
  expect(logs).not.toEqual([])
  expect(await ask('eth_getFilterChanges', id)).toEqual(logs)
})

test('a socket is admitted as a request is', async () => {
  const { url } = await useReplica(undefined, { apiKeys: 'secret', corsOrigins: 'https://app.test' })
  expect(await refusalOf(url)).toEqual([401, expect.stringContaining('missing API key')])
  expect(await refusalOf(`${url}/secret`, { origin: 'https://other.test' })).toEqual([403, expect.any(String)])
  expect(await refusalOf(`${url}/no/such/route`)).toEqual([404, expect.any(String)])
  expect(await (await useSocket(`${url}/ethereum/secret`)).ask('eth_blockNumber')).toHaveProperty('result')
})

test('a post that offers HTTP/2, as Java sends it, is answered as any other', async () => {
  const { url } = await useReplica()
  const headers = { connection: 'Upgrade, HTTP2-Settings', upgrade: 'h2c', 'http2-settings': '' }
  for (const id of [1, 2]) {
    const post = request(url, { method: 'POST', headers }).end(JSON.stringify(call(id, 'eth_blockNumber')))
    const [response] = await once(post, 'response')
    expect(JSON.parse(await text(response))).toEqual({ jsonrpc: '2.0', id, result: '0x9' })
  }
})

test('a client has only so many sockets, and a closed one leaves nothing behind', async () => {
  const { url, server } = await useReplica(undefined, { maxSocketsPerClient: 1 })
  const { socket, subscribe } = await useSocket(url)
  await subscribe('newHeads')
  const message = 'too many sockets: the limit is 1 for each client (max-sockets-per-client)'
  expect(await refusalOf(url)).toEqual([429, message])
  socket.send(JSON.stringify(call(9, 'eth_subscribe', 'logs')), () => socket.terminate())
  await expect.poll(server.gateway.services.follow.hub.needs).toBe('nothing')
  expect(await (await useSocket(url)).ask('eth_chainId')).toHaveProperty('result')
})

test('a socket has only so many subscriptions', async () => {
  const { ask } = await useSocket((await useReplica(undefined, { maxSubscriptions: 3 })).url)
  const answers: Json[] = await Promise.all(span(1, 4).map(() => ask('eth_subscribe', 'newHeads')))
  const message = 'too many subscriptions: the limit is 3 on one socket (max-subscriptions)'
  expect(answers.flatMap(({ error }) => error ?? [])).toEqual([{ code: -32005, message }])
  await ask('eth_unsubscribe', answers[0].result)
  expect((await ask('eth_subscribe', 'logs', { address: Array(26).fill(CONTRACTS[0]) })).error.code).toBe(-32005)
  expect(await ask('eth_subscribe', 'logs')).toHaveProperty('result')
})

test("a client's subscriptions have only so much memory, over all its sockets", async () => {
  const { url } = await useReplica(undefined, { requestMemoryMb: 2 })
  const [one, other] = [await useSocket(url), await useSocket(url)]
  const stranger = await useSocket(url, { localAddress: '127.0.0.2' })
  const subscribe = ({ ask }, count: number) =>
    ask('eth_subscribe', 'logs', { address: Array(count).fill(CONTRACTS[0]) })
  const { result: id } = await subscribe(one, 6000)
  expect((await subscribe(other, 4000)).error.message).toContain('request-memory-mb')
  const { result: strangers } = await subscribe(stranger, 4000)
  await Promise.all([one.ask('eth_unsubscribe', id), stranger.ask('eth_unsubscribe', strangers)])
  expect(await subscribe(other, 4000)).toHaveProperty('result')
})

test('requests that fill the memory get no subscription refused', async () => {
  const { url, server } = await useReplica(undefined, { requestMemoryMb: 2 })
  const { socket, received } = await useSocket(url)
  socket.send(JSON.stringify(span(1, 1000).map((id) => call(id, 'eth_subscribe', 'newHeads'))))
  await expect.poll(() => received.flat().filter(({ result }) => result).length).toBe(1000)
  socket.terminate()
  await expect.poll(server.gateway.rpc.memory.heldBytes).toBe(0)
})

test('a socket has only so many calls in flight, those of a batch counted one by one', async () => {
  const { url, finish, arrived } = await useSlowGateway({ maxSocketCalls: 2 })
  const { socket, received, ask } = await useSocket(url)
  socket.send(JSON.stringify([call(101, ...BALANCE), call(102, ...BALANCE)]))
  await arrived
  const message = 'too many calls in flight: the limit is 2 on one socket (max-socket-calls)'
  expect((await ask('eth_chainId')).error).toEqual({ code: -32005, message })
  finish()
  await expect.poll(() => received).toHaveLength(2)
  expect(await ask('eth_chainId')).toHaveProperty('result')
})

test('a message that is too large closes its socket, and says why', async () => {
  const { socket, closed } = await useSocket((await useReplica(undefined, { maxBodyBytes: 100 })).url)
  socket.send('x'.repeat(101))
  expect(await closed).toEqual({ code: 1009, reason: 'request too large: the limit is 100 bytes (max-body-bytes)' })
})

test('a reader that falls behind is closed with a reason, while the others go on', async () => {
  const settings = { maxSocketBufferBytes: 4_000_000 }
  const { chain, url, server } = await useReplica(createSyntheticChain({ transactions: 1, logs: 50 }), settings)
  const [slow, quick] = [await useSocket(url), await useSocket(url)]
  await Promise.all([...span(1, 50).map(() => slow.subscribe('logs')), slow.subscribe('newPendingTransactions')])
  const logs = await quick.subscribe('logs')
  slow.socket.pause()
  for (let epochs = 1; server.gateway.services.follow.hub.needs() === 'pool'; epochs++) {
    chain.extend()
    await expect.poll(logs).toHaveLength(50 * epochs)
  }
  slow.socket.resume()
  const reason = 'reading too slowly: over 4000000 bytes are unsent (max-socket-buffer-bytes)'
  expect(await slow.closed).toEqual({ code: 1008, reason })
  expect(await quick.ask('eth_chainId')).toHaveProperty('result')
})

test('a socket that leaves a ping unanswered is dropped', async () => {
  const { socket, closed } = await useSocket((await useReplica(undefined, { pingMs: 300 })).url, { autoPong: false })
  await once(socket, 'ping')
  expect((await closed).code).toBe(1006)
})

test('a shutdown answers the calls in flight and then closes with 1001', async () => {
  const { url, finish, arrived, close } = await useSlowGateway({ drainMs: 60_000 })
  const [busy, idle] = [await useSocket(url), await useSocket(url)]
  const balance = busy.ask(...BALANCE)
  await arrived
  const closing = close()
  const goingAway = { code: 1001, reason: 'the gateway is shutting down' }
  expect(await idle.closed).toEqual(goingAway)
  expect((await busy.ask('eth_chainId')).error.message).toBe(goingAway.reason)
  finish()
  expect((await balance).result).toBe('0x0')
  expect(await busy.closed).toEqual(goingAway)
  await closing
})
