import { describe, expect, test, vi } from 'vitest'
import { toBase64 } from '../../../src/codec/bytes.ts'
import { wrapPayload } from '../../../src/codec/cbor.ts'
import { useSocket } from '../../support/follow.ts'
import { clientOf, useGateway } from '../../support/gateway.ts'
import { scenario } from '../../support/recording.ts'

const WIDE = '18446744073709551615'
const request = (method: string, params: string, id = 1) =>
  `{"jsonrpc":"2.0","id":${id},"method":"Filecoin.${method}","params":${params}}`

/** A gateway whose node answers `method` with the text `answer`. */
async function withAnswer(method: string, answer: string, settings = {}) {
  const bodies: string[] = []
  async function fetchOrAnswer(url, init) {
    const body = String(init.body)
    if (!body.includes(`"Filecoin.${method}"`)) return fetch(url, init)
    bodies.push(body)
    async function reply(call) {
      if (call.method === `Filecoin.${method}`) return `{"jsonrpc":"2.0","id":${call.id},${answer}}`
      return (await fetch(url, { ...init, body: JSON.stringify(call) })).text()
    }
    const calls = JSON.parse(body)
    return new Response(Array.isArray(calls) ? `[${await Promise.all(calls.map(reply))}]` : await reply(calls))
  }
  return { ...(await useGateway({ settings, runtime: { fetch: fetchOrAnswer } })), bodies }
}

const CANCEL = '{"jsonrpc":"2.0","method":"xrpc.cancel","params":[1]}'

describe("the node's own bytes", () => {
  const result = `{"z":${WIDE},"2":"\\u003c]}\\"","1":[1.50]}`

  test.for(['StateMinerInfo', 'StateReadState', 'StateGetClaims'])('of %s, alone and in a batch', async (method) => {
    const { post } = await withAnswer(method, `"result":${result}`)
    const ask = (id: number) => request(method, `["f0${id}",null]`, id)
    const answer = (id: number) => `{"jsonrpc":"2.0","id":${id},"result":${result}}`
    expect(await (await post(ask(1))).text()).toBe(answer(1))
    expect(await (await post(`[${ask(2)},${ask(3)}]`)).text()).toBe(`[${answer(2)},${answer(3)}]`)
  })

  test('a wide number in a parameter reaches the node whole', async () => {
    const { post, bodies } = await withAnswer('StateDecodeParams', '"result":{}')
    for (const method of [WIDE, '18446744073709551614']) {
      await post(`[${request('StateDecodeParams', `["f01",${method},null,null]`)}]`)
      expect(bodies.at(-1)).toContain(`["f01",${method},null,`)
    }
  })

  test("an error has the node's code, words and data, and is not kept", async () => {
    const error = { code: 11, message: 'no such claim', data: { epoch: 5 } }
    const { ask, bodies } = await withAnswer('StateGetClaim', `"error":${JSON.stringify(error)}`)
    for (const _ of [1, 2]) expect((await ask('Filecoin.StateGetClaim', ['f01', 1, null])).error).toEqual(error)
    expect(bodies).toHaveLength(2)
  })

  test("an error that quotes a client's words does not pause the upstream", async () => {
    const error = { code: -32700, message: "unmarshaling params for 'Filecoin.MpoolPush': 'rate limit'" }
    const { ask, call } = await withAnswer('MpoolPushUntrusted', `"error":${JSON.stringify(error)}`)
    expect((await ask('Filecoin.MpoolPush', [{ Message: { Value: 'rate limit' } }])).error).toEqual(error)
    expect((await call('Filecoin.ChainGetTipSetByHeight', 5, null)).Height).toBe(5)
  })

  test('an answer over the limit is not read to its end', async () => {
    const { ask } = await withAnswer('StateListMiners', `"result":"${'x'.repeat(50_000)}"`, {
      maxResponseBytes: 20_000,
    })
    expect((await ask('Filecoin.StateListMiners', [null])).error.message).toMatch(/max-response-bytes/)
  })
})

test("an empty key means the gateway's head, and a named tipset is asked for once", async () => {
  const { call, bodies, moveHead } = await withAnswer('StateMinerPower', '"result":{}')
  // Their batches may hold the index's calls too.
  const asked = () => bodies.flatMap((body) => JSON.parse(body)).filter(({ method }) => method.endsWith('Power'))
  await moveHead(20)
  const { Cids: key, Height } = await call('Filecoin.ChainHead')
  expect(Height).toBe(20)
  for (const empty of [null, []]) await call('Filecoin.StateMinerPower', 'f01000', empty)
  expect(asked()[0].params).toEqual(['f01000', key])
  await call('Filecoin.StateMinerPower', 'f01000', key)
  await moveHead(21)
  bodies.length = 0
  await Promise.all([key, null, null].map((tipset) => call('Filecoin.StateMinerPower', 'f01000', tipset)))
  expect(asked().map(({ params }) => params[1])).toEqual([(await call('Filecoin.ChainHead')).Cids])
})

describe('the boundary', () => {
  test.for([
    'WalletSign',
    'WalletExport',
    'WalletList',
    'MpoolPushMessage',
    'ChainPutObj',
    'ChainSetHead',
    'StateCompute',
    'AuthNew',
    'Shutdown',
  ])('%s never reaches the node', async (method) => {
    const { ask, bodies } = await withAnswer(method, '"result":null')
    expect((await ask(`Filecoin.${method}`)).error.code).toBe(-32601)
    expect(bodies).toEqual([])
  })

  test('--allow-methods leaves native methods out', async () => {
    const { ask } = await useGateway({ settings: { allowMethods: ['eth_*'] } })
    expect((await ask('Filecoin.ChainHead')).error.message).toMatch(/allow-methods/)
    expect((await ask('Filecoin.EthChainId')).result).toBeDefined()
  })

  test('look-back, the future and confidence are bounded', async () => {
    const intercept = (method: string) =>
      method === 'Filecoin.StateGetNetworkParams'
        ? { result: { NetworkName: 'slow', BlockDelaySecs: 3600, Eip155ChainID: 31415926 } }
        : undefined
    const { ask, call, chain } = await useGateway({ node: { intercept } })
    const refusal = async (method: string, ...params: unknown[]) =>
      (await ask(`Filecoin.${method}`, params)).error?.message
    const { Height, Cids } = await call('Filecoin.ChainHead')
    const old = (await chain.rounds.get(10)).tipset.key.map((cid) => ({ '/': cid }))
    expect(await refusal('StateGetActor', 'f01', old)).toBe('bad tipset: lookbacks of more than 24h0m0s are disallowed')
    expect(await refusal('ChainGetTipSetByHeight', Height - 25, null)).toMatch(/^bad tipset height: lookbacks/)
    expect(await refusal('ChainGetTipSetByHeight', Height - 24, Cids)).toBeUndefined()
    expect(await refusal('GetActorEventsRaw', { FROMHEIGHT: 1 })).toMatch(/lookbacks/)
    expect(await refusal('StateGetRandomnessDigestFromBeacon', Height + 1, null)).toBe('tipset height in future')
    expect(await refusal('StateWaitMsg', Cids[0], 21, -1, true)).toBe('confidence 21 exceeds gateway maximum 20')
  })

  test.for([
    ['ends', '00', true],
    ['loops', '5b5f56', false],
    ['loops only if it has more gas than a block', '5b5a6402540be4001060005700', false],
  ])('a node without a gas limit is sent a constructor that %s only if it ends', async ([, code, isSent]) => {
    const Params = toBase64(wrapPayload(Buffer.from(code, 'hex')))
    const { ask, bodies } = await withAnswer('StateCall', '"result":{"MsgRct":{"ExitCode":0}}')
    const from = await ask('Filecoin.EthAddressToFilecoinAddress', [`0x${'00'.repeat(20)}`])
    // Go would read these keys too.
    const { error } = await ask('Filecoin.StateCall', [{ from: from.result, to: 't010', METHOD: 4, Params }, null])
    expect(error?.message).toEqual(isSent ? undefined : expect.stringContaining('not shown to end'))
    expect(bodies.some((body) => body.includes(Params))).toBe(isSent)
  })

  test('takes parameters that the base64 command has broken into lines', async () => {
    const { ask, bodies } = await withAnswer('StateCall', '"result":{"MsgRct":{"ExitCode":0}}')
    const message = { From: 't00', To: 't02', Method: 3, Params: 'QUJD\nQQ==\n' }
    expect((await ask('Filecoin.StateCall', [message, null])).result).toEqual({ MsgRct: { ExitCode: 0 } })
    expect(bodies.join()).toContain('"Params":"QUJDQQ=="')
  })

  test.for([
    ["the reward actor's ThisEpochReward", 't02', 3, true],
    ["the registry's GetClaims", 't06', 10, true],
    ["datacap's Balance", 't07', 3261979605, true],
    ["datacap's Transfer, which calls a hook", 't07', 80475954, false],
    ["the market's exported PublishStorageDeals", 't05', 2236929350, false],
    ["init's Exec4, which runs a constructor", 't01', 3, false],
  ])('without an FVM, %s is sent only if it reaches no contract', async ([, To, Method, isSent]) => {
    const { ask, bodies } = await withAnswer('StateCall', '"result":{"MsgRct":{"ExitCode":0}}')
    const { error } = await ask('Filecoin.StateCall', [{ From: 't00', To, Method }, null])
    expect(error?.message).toEqual(isSent ? undefined : expect.stringContaining('not shown to end'))
    expect(bodies.some((body) => body.includes(`"To":"${To}"`))).toBe(isSent)
  })
})

describe('waiting for a message', () => {
  async function sent() {
    const gateway = await useGateway()
    const { hash } = Object.values(scenario.transactions)[0]
    const cid = await gateway.call('Filecoin.EthGetMessageCidByTransactionHash', hash)
    const height = Number((await gateway.call('eth_getTransactionReceipt', hash)).blockNumber)
    const fresh = await useGateway({ head: height })
    return { ...fresh, cid, height }
  }

  test('it ends when the message has that confidence', async () => {
    const { call, cid, height, moveHead, node } = await sent()
    let lookup: { Height: number } | undefined
    const waiting = call('Filecoin.StateWaitMsg', cid, 3, -1, true).then((found) => (lookup = found))
    const searched = () => vi.waitUntil(() => node.takeCalls()['Filecoin.StateSearchMsg'], 60_000)
    await searched()
    await moveHead(height + 2)
    await searched()
    expect(lookup).toBeUndefined()
    await moveHead(height + 8)
    expect(await waiting).toEqual(await call('Filecoin.StateSearchMsg', cid))
    expect(lookup?.Height).toBeGreaterThan(height)
  })

  test('xrpc.cancel ends it', async () => {
    const { url, cid, node } = await sent()
    const { socket, received } = await useSocket(url)
    socket.send(request('StateWaitMsg', JSON.stringify([cid, 1, -1, true])))
    await vi.waitUntil(() => node.takeCalls()['Filecoin.StateSearchMsg'], 60_000)
    socket.send(CANCEL)
    await expect.poll(() => received[0]?.error).toEqual({ code: 1, message: 'context canceled' })
  })
})

test('ChainNotify gives the head, each change across a re-org, and an end when it is cancelled', async () => {
  const orphan = scenario.reorg.orphans.at(-1)
  const { url, moveHead, call, ask } = await useGateway({ head: 20, settings: { allowMethods: ['Filecoin.*'] } })
  expect((await ask('Filecoin.ChainNotify')).error.message).toMatch(/no out channel support/)
  const { socket, received } = await useSocket(url)
  socket.send(request('ChainNotify', '[]'))
  await expect.poll(() => received.length).toBe(2)
  const channel = received[0].result
  expect(received[1].params).toEqual([channel, [{ Type: 'current', Val: await call('Filecoin.ChainHead') }]])

  for (const [at, head] of [21, orphan.key, 69].entries()) {
    await moveHead(head)
    await expect.poll(() => received.length).toBe(3 + at)
  }
  const changes = received.slice(2).flatMap(({ params }) => params[1])
  let key = received[1].params[1][0].Val.Cids
  for (const { Type, Val } of changes) {
    expect(Type === 'apply' ? Val.Blocks[0].Parents : Val.Cids).toEqual(key)
    key = Type === 'apply' ? Val.Cids : Val.Blocks[0].Parents
  }
  expect(key).toEqual((await call('Filecoin.ChainHead')).Cids)
  expect(changes.filter(({ Type }) => Type === 'revert')).toHaveLength(2)

  socket.send(CANCEL)
  await expect.poll(() => received.at(-1)).toEqual({ jsonrpc: '2.0', method: 'xrpc.ch.close', params: [channel] })
})

describe('SubscribeActorEventsRaw', () => {
  const entry = (Key, Value, Flags = 3) => ({ Flags, Key, Codec: 85, Value })
  const WANTED = { addresses: ['t01000'], fields: { t1: [{ codec: 85, value: 'AQ==' }] } }
  const event = (name, emitter, entry, height) => ({ name, emitter, entries: [entry], height, reverted: false })

  /** Each tipset has one event that matches, and one that misses in each way. The past has one. */
  async function subscribe(filter) {
    const searches = []
    async function intercept(method, [asked]) {
      if (method !== 'Filecoin.GetActorEventsRaw') return undefined
      searches.push(asked)
      if (!asked.tipsetKey) return { result: [event('past', 'f01000', entry('t1', 'AQ=='), asked.fromHeight)] }
      const { Height } = await gateway.call('Filecoin.ChainGetTipSet', asked.tipsetKey)
      const result = [
        event('match', 'f01000', entry('t1', 'AQ=='), Height),
        event('emitter', 'f01001', entry('t1', 'AQ=='), Height),
        event('key', 'f01000', entry('t2', 'AQ=='), Height),
        event('value', 'f01000', entry('t1', 'Ag=='), Height),
        event('not indexed', 'f01000', entry('t1', 'AQ==', 0), Height),
      ]
      return { result }
    }
    const gateway = await useGateway({ head: 20, node: { intercept } })
    const { socket, received } = await useSocket(gateway.url)
    socket.send(request('SubscribeActorEventsRaw', JSON.stringify([filter])))
    await expect.poll(() => received.length).toBeGreaterThan(0)
    const told = () =>
      received.slice(1).map(({ method, params: [, one] }) => (one ? [one.name, one.height, one.reverted] : method))
    return { ...gateway, told, searches }
  }

  test('gives the past, then what matches in each new block, and ends at its last height', async () => {
    const { moveHead, told, searches } = await subscribe({ ...WANTED, fromHeight: 5, toHeight: 22 })
    expect(searches).toMatchObject([{ ...WANTED, fromHeight: 5, toHeight: 19 }])
    // Of blocks 20 to 22, only 21 has messages.
    await moveHead(30)
    await expect.poll(told).toEqual([['past', 5, false], ['match', 21, false], 'xrpc.ch.close'])
  })

  test('takes back the events of a block that a re-org drops', async () => {
    const { moveHead, told } = await subscribe(WANTED)
    const [dropped] = scenario.reorg.orphans
    await moveHead(scenario.reorg.orphans.at(-1).key)
    await expect.poll(told).toContainEqual(['match', dropped.height, false])
    await moveHead(69)
    await expect.poll(told).toContainEqual(['match', dropped.height, true])
    expect(new Set(told().map(([name]) => name))).toEqual(new Set(['match']))
  })
})

test("Lotus's paths, probes and ?token= work", async () => {
  const key = 'a+long/enough+key+for+this'
  const { url } = await useGateway({ settings: { apiKeys: [key] } })
  const inPath = encodeURIComponent(key)
  const paths = [
    `/?token=${key}`,
    `/rpc/v1?a=1&token=${inPath}`,
    `/${inPath}/rpc/v1`,
    `/ethereum/${inPath}/rpc/v1`,
    `/ethereum/rpc/v1?token=${key}`,
  ]
  for (const path of paths) expect((await clientOf(url + path).call('Filecoin.ChainHead')).Height, path).toBe(69)
  expect((await clientOf(`${url}/rpc/v1?token=wrong`).post('{}')).status).toBe(401)
  expect((await clientOf(`${url}/rpc/v0?token=${key}`).call('Filecoin.Version')).APIVersion).toBe(0x10500)
  for (const [own, lotus] of [
    ['healthz', 'livez'],
    ['readyz', 'readyz'],
  ])
    expect(await (await fetch(`${url}/health/${lotus}`)).text()).toBe(await (await fetch(`${url}/${own}`)).text())
})
