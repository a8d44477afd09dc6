import { once } from 'node:events'
import { request } from 'node:http'
import { connect } from 'node:net'
import { json } from 'node:stream/consumers'
import { setImmediate } from 'node:timers/promises'
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest'
import { quantity } from '../../../src/codec/bytes.ts'
import { WORK } from '../../../src/limits/index.ts'
import { replyToText } from '../../../src/rpc/reply.ts'
import { defaultRuntime, deferred, span } from '../../../src/support/index.ts'
import { op } from '../../support/assembly.ts'
import { program } from '../../support/evm.ts'
import { useReplica, useSocket } from '../../support/follow.ts'
import { startGateway, useGateway } from '../../support/gateway.ts'
import { createSyntheticChain } from '../../support/synthetic-chain.ts'

const RUNNER = `0x${'ab'.repeat(20)}`
const call = (id, method, ...params) => ({ jsonrpc: '2.0', id, method, params })

/** Every balance is a text of 2 MB, which takes no time to make. */
function inflateBalances({ chain }) {
  const value = { toString: () => 'f'.repeat(2_000_000) }
  const balance = vi.fn(async () => value)
  vi.spyOn(chain, 'stateAt').mockResolvedValue({ balance })
  return balance
}
let addresses = 0
const large = (id) => call(id, 'eth_getBalance', `0x${String(++addresses).padStart(40, '0')}`)
const lengthsOf = (answers) => answers.map(({ result, error }) => error ?? result.length)

function send(url, body, localAddress = '127.0.0.1') {
  const post = request(url, { method: 'POST', agent: false, localAddress }).on('error', () => {})
  onTestFinished(() => void post.destroy())
  return once(post.end(JSON.stringify(body)), 'response').then(([response]) => response.on('error', () => {}))
}

let gateway
let memory
beforeAll(async () => {
  gateway = await startGateway({ settings: { requestMemoryMb: 12, maxSocketBufferBytes: 1_000_000, indexWindow: 0 } })
  memory = gateway.gateway.rpc.memory
})
afterAll(() => gateway.close())

function useLargeAnswers() {
  onTestFinished(async () => {
    vi.restoreAllMocks()
    await expect.poll(memory.heldBytes).toBe(0)
  })
  return inflateBalances(gateway)
}

test('more large requests than there is room for are all answered, alone and in batches', async () => {
  useLargeAnswers()
  const same = large(0)
  const bodies = [...span(1, 5).map(large), same, same, same, [same, ...span(1, 5).map(large)], [large(1), same]]
  const answers = await Promise.all(bodies.map(async (body) => json(await send(gateway.url, body))))
  expect(lengthsOf(answers.flat())).toEqual(Array(16).fill(2_000_002))
})

test.for([
  ['hangs up', 'the client has gone'],
  ['has no room left in its response', 'response too large'],
])('a shared run is taken over when its first client %s', async ([how, message]) => {
  const balance = useLargeAnswers()
  const { rpc, settings } = gateway.gateway
  const body = JSON.stringify(large(1))
  const signal = { aborted: false }
  let proceed = () => {}
  const value = { toString: () => 'f'.repeat(how === 'hangs up' ? 2_000_000 : settings.maxResponseBytes + 1) }
  balance.mockReturnValueOnce(new Promise((resolve) => (proceed = () => resolve(value))))
  const first = rpc.answer(body, { dialect: 'filecoin', client: 'first' }, signal)
  await expect.poll(() => balance.mock.calls.length).toBe(1)
  const others = ['a', 'b'].map((client) => rpc.answer(body, { dialect: 'filecoin', client }))
  await setImmediate()
  expect(balance).toHaveBeenCalledOnce()
  signal.aborted = how === 'hangs up'
  proceed()
  const answers = (await Promise.all([first, ...others])).map((reply) => JSON.parse(replyToText(reply)))
  expect(lengthsOf(answers)).toEqual([
    { code: -32005, message: expect.stringContaining(message) },
    2_000_002,
    2_000_002,
  ])
})

test('a shared run that has to wait for memory holds up no other client', async () => {
  useLargeAnswers()
  const { rpc } = gateway.gateway
  const held = [6, 100].map((megabytes) => {
    const task = rpc.open({ client: 'first' })
    expect(task.tryReserve(megabytes * 2 ** 20)).toBe(true)
    return task
  })
  const body = JSON.stringify(large(1))
  const [first, other] = ['first', 'other'].map((client) => rpc.answer(body, { dialect: 'filecoin', client }))
  expect(JSON.parse(replyToText(await other)).result).toHaveLength(2_000_002)
  expect(memory.waiting()).toBe(1)
  for (const task of held) task.close()
  expect(JSON.parse(replyToText(await first)).result).toHaveLength(2_000_002)
})

test('calls that wait for the same run leave it their room, so that it runs once', async () => {
  const { rpc, services } = gateway.gateway
  let proceed = () => {}
  const gate = new Promise<void>((resolve) => (proceed = resolve))
  const history = vi.spyOn(services.sending, 'feeHistory').mockImplementation(async (...args) => {
    await gate
    args.at(-1).charge(2_000_000)
    return { oldestBlock: '0x1' }
  })
  onTestFinished(() => history.mockRestore())
  const body = JSON.stringify(call(1, 'eth_feeHistory', 1, 'latest'))
  const answers = span(1, 400).map(() => rpc.answer(body, { dialect: 'filecoin', client: 'indexer' }))
  for (const _ of span(1, 100)) await setImmediate()
  expect(memory.heldBytes()).toBeLessThan(2_000_000)
  proceed()
  expect(new Set((await Promise.all(answers)).map(replyToText)).size).toBe(1)
  expect(history).toHaveBeenCalledOnce()
})

test('a burst of messages on a socket is answered whole, and a transaction sent just before closing goes out', async () => {
  const send = vi.spyOn(gateway.gateway.services.sending, 'send').mockResolvedValue('0x')
  onTestFinished(() => send.mockRestore())
  const { socket, received } = await useSocket(gateway.url)
  for (const id of span(1, 3000)) socket.send(JSON.stringify(call(id, 'eth_chainId')))
  await expect.poll(() => received.length).toBe(3000)
  expect(received.map(({ id, result }) => result && id)).toEqual(span(1, 3000))
  socket.send(JSON.stringify(call(0, 'eth_sendRawTransaction', '0x01')))
  socket.close()
  await expect.poll(() => send.mock.calls.length).toBe(1)
})

test('when a connection breaks, what was waiting for its turn to be read is not run all at once', async () => {
  const turn = deferred()
  const meter = { ...defaultRuntime.meter, call: vi.fn() }
  const own = await useGateway({ runtime: { meter, nextTurn: () => turn.promise } })
  onTestFinished(turn.resolve)
  const { socket } = await useSocket(own.url)
  socket._socket.cork()
  for (const id of span(1, 200)) socket.send(JSON.stringify(call(id, 'web3_clientVersion')))
  socket._socket.uncork()
  await expect.poll(() => own.gateway.services.chain.scheduler.queue.size).toBe(1)
  const begun = meter.call.mock.calls.length
  socket._socket.resetAndDestroy()
  await expect.poll(own.gateway.sockets.count).toBe(0)
  turn.resolve()
  await setImmediate()
  expect([begun > 0 && begun < 200, meter.call.mock.calls.length]).toEqual([true, begun])
})

test('nothing stays charged for a client that leaves while it sends, waits or is answered', async () => {
  useLargeAnswers()
  const batch = () => JSON.stringify(span(1, 8).map(large))
  const head = (length) => `POST / HTTP/1.1\r\nhost: a\r\ncontent-length: ${length}\r\n\r\n`
  const whole = (body) => head(body.length) + body
  const texts = [`${head(3_000_000)}[`, whole(batch()), whole(batch()) + whole(batch())]
  const streams = texts.map((text) => {
    const stream = connect(Number(new URL(gateway.url).port), '127.0.0.1').on('error', () => {})
    stream.write(text)
    return stream
  })
  const sockets = await Promise.all(span(1, 2).map(() => useSocket(gateway.url)))
  sockets[0].socket.send(' '.repeat(200_000), { fin: false })
  sockets[1].socket.send(batch())
  await expect.poll(memory.waiting).toBeGreaterThan(2)
  for (const stream of streams) stream.resetAndDestroy()
  for (const { socket } of sockets) socket.terminate()
  await expect.poll(() => [memory.heldBytes(), memory.waiting()]).toEqual([0, 0])
})

test("a client's costly calls begin a few in each turn, and another's goes between them", async () => {
  const { rpc, services } = gateway.gateway
  const send = vi.spyOn(services.sending, 'send').mockResolvedValue('0x')
  onTestFinished(() => send.mockRestore())
  const sendAs = (client, raw) =>
    rpc.answer(JSON.stringify(call(1, 'eth_sendRawTransaction', raw)), { dialect: 'filecoin', client })
  await Promise.all([...span(1, 200).map(() => sendAs('busy', '0x01')), sendAs('other', '0x02')])
  expect(send).toHaveBeenCalledTimes(201)
  expect(send.mock.calls.findIndex(([raw]) => raw[0] === 2)).toBeLessThan(50)
})

/** The work that a call asks a turn for, each time that it does. */
async function pacesOf(method, params) {
  const caller = { dialect: 'filecoin', client: 'one' }
  const task = gateway.gateway.rpc.open(caller)
  onTestFinished(() => task.close())
  const pace = vi.spyOn(task, 'pace')
  await gateway.gateway.rpc.serve(JSON.stringify(call(1, method, ...params)), { caller, task })
  return pace.mock.calls.flat()
}

test.for([
  ['eth_call', program(op('RETURN', 0, 500_000))],
  ['eth_estimateGas', program(op('REVERT', 0, 500_000))],
  ['eth_getStorageValues', [{ [RUNNER]: span(1, 1000).map(quantity) }]],
])('%s takes a turn of its own for a megabyte of work', async ([method, params]) => {
  expect(await pacesOf(method, params)).toContain(WORK.step + 1_000_000 * WORK.byte)
})

test.for([
  ['eth_call', program(op('RETURN', 0, 32))],
  ['eth_getStorageValues', [{ [RUNNER]: ['0x1'] }]],
])('a small %s asks for a turn only once', async ([method, params]) => {
  expect(await pacesOf(method, params)).toHaveLength(1)
})

test('a batch is made no faster than it is read, while other requests go on', async () => {
  useLargeAnswers()
  const stalled = await send(gateway.url, span(1, 20).map(large))
  expect(stalled.headers['transfer-encoding']).toBe('chunked')
  await expect.poll(memory.waiting).toBe(1)
  expect(await gateway.call('eth_chainId')).toBe('0x1df5e76')
  expect(lengthsOf([await json(await send(gateway.url, large(1), '127.0.0.2'))])).toEqual([2_000_002])
  expect(memory.heldBytes()).toBeLessThan(18_000_000)
  expect((await json(stalled)).map(({ id, result }) => result && id)).toEqual(span(1, 20))
})

test('a socket that is read takes more large answers than its buffer holds', async () => {
  useLargeAnswers()
  const { socket, received } = await useSocket(gateway.url)
  for (const body of [...span(1, 8).map(large), span(9, 12).map(large)]) socket.send(JSON.stringify(body))
  await expect.poll(() => received.length).toBe(9)
  expect(lengthsOf(received.flat())).toEqual(Array(12).fill(2_000_002))
})

test('large bodies wait for room, over HTTP and on sockets', async () => {
  const body = JSON.stringify(call(1, 'eth_chainId')).padEnd(3_000_000)
  const sockets = await Promise.all(span(1, 3).map(() => useSocket(gateway.url)))
  for (const { socket } of sockets) socket.send(body)
  const posted = await Promise.all(span(1, 3).map(async () => (await gateway.post(body)).json()))
  await expect.poll(() => sockets.flatMap(({ received }) => received)).toEqual(posted)
  expect(posted[0].result).toBe('0x1df5e76')
  await expect.poll(memory.heldBytes).toBe(0)
})

test('an opcode log that runs out of room is made again, whole', async () => {
  const options = { enableMemory: true, stateOverrides: { [RUNNER]: { code: `${op('MSTORE', 200_000, 1)}5b5b5b` } } }
  const trace = (id) => call(id, 'debug_traceCall', { to: RUNNER }, 'latest', options)
  const { result } = await json(await send(gateway.url, trace(0)))
  const answers = await json(await send(gateway.url, span(1, 4).map(trace)))
  expect(answers.map((answer) => JSON.stringify(answer.result) === JSON.stringify(result))).toEqual(Array(4).fill(true))
  expect(JSON.stringify(result).length).toBeGreaterThan(1_000_000)
})

test('a reader that stalls is dropped, and its memory is freed', async () => {
  const own = await useGateway({ settings: { writeTimeoutMs: 200, indexWindow: 0 } })
  inflateBalances(own)
  const batch = () => span(1, 8).map(large)
  const { socket, closed } = await useSocket(own.url)
  socket.pause()
  socket.send(JSON.stringify(batch()))
  const overNode = await send(own.url, batch())
  const overHono = await own.gateway.request('/', { method: 'POST', body: JSON.stringify(batch()) })
  await expect.poll(own.gateway.rpc.memory.heldBytes).toBe(0)
  await expect(json(overNode)).rejects.toThrow('aborted')
  await expect(overHono.json()).rejects.toThrow('write-timeout-ms')
  socket.resume()
  expect(await closed).toEqual({ code: 1008, reason: 'nothing was read for 200 ms (write-timeout-ms)' })
})

test('notifications wait for a socket that is not read, and arrive whole when it is', async () => {
  const { url, chain, server } = await useReplica()
  const { socket, received } = await useSocket(url)
  socket.send(JSON.stringify(span(1, 1000).map((id) => call(id, 'eth_subscribe', 'newHeads'))))
  await once(socket, 'message')
  socket.pause()
  for (const _ of span(1, 8)) chain.extend()
  await expect.poll(server.gateway.rpc.memory.heldBytes).toBeGreaterThan(0)
  socket.resume()
  await expect.poll(() => received.length).toBe(1 + 8000)
  const numbers = received.filter(({ params }) => params?.subscription === received[0][999].result)
  expect(numbers.map(({ params }) => params.result.number)).toEqual(span(10, 17).map(quantity))
})

test.for([
  ['eth_getLogs', { fromBlock: '0x1' }],
  ['eth_feeHistory', 1000, 'latest', [50]],
])('%s stops when its client hangs up', async ([method, ...params]) => {
  const chain = createSyntheticChain({ epochs: 1000, transactions: 1 })
  const { url, server } = await useReplica(chain, { indexWindow: 0 })
  const post = request(url, { method: 'POST' }).on('error', () => {})
  const original = chain.methods.ChainGetParentReceipts
  const read = vi.spyOn(chain.methods, 'ChainGetParentReceipts').mockImplementation((block) => {
    post.destroy()
    return original(block)
  })
  post.end(JSON.stringify(call(1, method, ...params)))
  await expect.poll(() => post.destroyed && !server.gateway.rpc.memory.heldBytes()).toBe(true)
  expect(read.mock.calls.length).toBeLessThan(300)
})
