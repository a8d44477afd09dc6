import { blake2b } from '@noble/hashes/blake2.js'
import { CID, digest } from 'multiformats'
import { describe, expect, test } from 'vitest'
import { ZERO_HASH } from '../../../src/codec/block.ts'
import { quantity, toBase64 } from '../../../src/codec/bytes.ts'
import { encodeCbor } from '../../../src/codec/cbor.ts'
import { hashToCid } from '../../../src/codec/cid.ts'
import { estimateFailure, toNodeError } from '../../../src/filecoin/errors.ts'
import { span } from '../../../src/support/index.ts'
import { asm, op } from '../../support/assembly.ts'
import { useGateway } from '../../support/gateway.ts'
import { lotus, scenario } from '../../support/recording.ts'
import { isPush, nodeError } from '../../support/sending.ts'
import { createSyntheticNode } from '../../support/synthetic-node.ts'
import { onlyFor, saying } from '../../support/upstreams/faults.ts'
import { fakeNode, settle, simulate, wait } from '../../support/upstreams/simulation.ts'

const DISABLED = nodeError('Method disabled, reason: restricted by blockchain schema', -32075)
const { raw, hash, cid } = scenario.transactions.transfer1559
const beforeTransfer = scenario.blocks.transfers - 1

/** The recorded node behind a provider that bars some native methods, and answers others itself. */
function barring(barred: RegExp, answers = {}, options = {}) {
  const intercept = (method, params) =>
    answers[method] ? { result: answers[method](...params) } : barred.test(method) ? DISABLED : undefined
  return useGateway({ node: { intercept }, ...options })
}

describe('one URL that is two nodes', () => {
  /** Requests go to each in turn. The second has none of the tipsets that only the first has been extended by. */
  async function balanced() {
    const [early, late] = [fakeNode({ epochs: 20 }), fakeNode({ epochs: 20 })]
    const route = { next: [] as (typeof early)[] }
    early.fault = async ({ url, request }) => {
      if (route.next.shift() !== late) return undefined
      return {
        body: await (await createSyntheticNode(late.chain).fetch(url, { body: JSON.stringify(request) })).text(),
      }
    }
    const gateway = simulate([early])
    await gateway.height()
    early.chain.extend()
    return { ...gateway, early, late, route, head: await gateway.call('ChainHead') }
  }

  test('a read of the new head that meets the late node is made again', async () => {
    const { call, head, route, late } = await balanced()
    route.next = [late, late]
    expect(await call('ChainGetTipSet', head.key)).toEqual(head)
  })

  test('what is missing far from the head, or for long, is an error', async () => {
    const { call, head, route, late, early } = await balanced()
    await expect(call('ChainGetTipSet', [hashToCid(ZERO_HASH)])).rejects.toMatchObject({ fault: 'missing' })
    expect(early.count('ChainGetTipSet')).toBe(1)
    route.next = span(1, 100).map(() => late)
    await expect(call('ChainGetTipSet', head.key)).rejects.toMatchObject({ fault: 'missing' })
  })

  test("the late node's head is no re-org, unless it lasts", async () => {
    const { height, head, route, late, early } = await balanced()
    route.next = [late, early, late, late]
    expect([await height(), await height()]).toEqual([head.height, head.height])
    await wait(60_000)
    expect(await height()).toBe(head.height)
    await wait(6000)
    expect(await height()).toBe(head.height - 1)
  })
})

describe('a provider that bars methods', () => {
  test('is served without its version, its parameters or ChainGetTipSetAfterHeight', async () => {
    const barred = /^Filecoin\.(Version|StateGetNetworkParams|StateNetworkName|ChainGetTipSetAfterHeight|Eth)/
    const [open, limited] = await Promise.all([
      useGateway(),
      barring(barred, { eth_chainId: () => quantity(scenario.chainId) }),
    ])
    const blocks = ({ ethereum }) =>
      Promise.all(span(0, 66).map((height) => ethereum.call('eth_getBlockByNumber', height, false)))
    expect(await blocks(limited)).toEqual(await blocks(open))
    expect(await limited.call('eth_chainId')).toBe(await open.call('eth_chainId'))
    expect((await limited.chain.network()).blockDelay).toBe((await open.chain.network()).blockDelay)
  })

  test('may do so with a bare HTTP 403, and the chain id then comes from the name', async () => {
    const node = fakeNode()
    node.chain.methods.StateNetworkName = () => 'calibrationnet'
    const [version, params] = ['Version', 'StateGetNetworkParams'].map((method) =>
      onlyFor(method, () => ({ status: 403, body: '' })),
    )
    node.fault = (exchange) => version(exchange) ?? params(exchange)
    expect(await simulate([node]).call('StateGetNetworkParams')).toMatchObject({
      Eip155ChainID: 314_159,
      BlockDelaySecs: 30,
    })
  })

  test('gives the events of ChainGetEvents as blocks', async () => {
    const objects = new Map()
    function put(value) {
      const bytes = encodeCbor(value)
      const link = CID.create(1, 0x71, digest.create(0xb220, blake2b(bytes, { dkLen: 32 })))
      objects.set(String(link), toBase64(bytes))
      return link
    }
    const [bitmap, value] = [new Uint8Array(4), Uint8Array.of(7)]
    const leaf = (emitters) => put([bitmap, [], emitters.map((emitter) => [emitter, [[3, 'd', 0x55, value]]])])
    const root = put([5, 1, 40, [bitmap, [leaf(span(1, 32)), leaf(span(33, 40))], []]])
    const node = fakeNode()
    Object.assign(node.chain.methods, { ChainGetEvents: undefined, ChainReadObj: (link) => objects.get(link['/']) })
    expect(await simulate([node]).call('ChainGetEvents', String(root))).toEqual(
      span(1, 40).map((emitter) => ({ emitter, entries: [{ flags: 3, key: 'd', codec: 0x55, value }] })),
    )
  })

  test('finds an old hash by eth_getTransactionByHash', async () => {
    const answers = { eth_getTransactionByHash: (asked) => lotus('eth_getTransactionByHash', asked) ?? null }
    const { chain } = await barring(/^Filecoin\.Eth/, answers)
    expect(await chain.node.call('EthGetMessageCidByTransactionHash', hash)).toBe(cid)
    expect(await chain.node.call('EthGetMessageCidByTransactionHash', ZERO_HASH)).toBeNull()
  })

  test.each([
    ['MpoolPush', /^(Filecoin\.(Eth|MpoolPushUntrusted)|eth_)/, {}],
    ['eth_sendRawTransaction', /^Filecoin\.(Eth|MpoolPush)/, { eth_sendRawTransaction: () => hash }],
  ])('takes a transaction by %s', async (_, barred, answers) => {
    const { call } = await barring(barred, answers, { head: beforeTransfer })
    expect(await call('eth_sendRawTransaction', raw)).toBe(hash)
  })
})

test("a call that asks for randomness from before a provider's look-back goes to the node, however warm it is", async () => {
  function intercept(method) {
    if (method.endsWith('FromBeacon')) return nodeError('bad tipset: lookbacks of more than 16h40m0s are disallowed')
    const reverted = { code: 3, message: 'message execution failed (exit=[33])', data: '0x07' }
    return method.endsWith('EthCall') ? { error: reverted } : undefined
  }
  const { ask } = await useGateway({ node: { intercept } })
  const randomness = (0xfen << 152n) | 6n
  for (const epoch of span(1, 6)) {
    const data = asm(op('MSTORE', 0, epoch), op('STATICCALL', 'GAS', randomness, 0, 32, 0, 32), op('RETURN', 0, 32))
    expect((await ask('eth_call', [{ data }])).error).toMatchObject({ code: 3, data: '0x07' })
  }
})

test("Lotus's null is the empty block, and no other", async () => {
  const node = fakeNode()
  node.chain.methods.ChainReadObj = () => null
  const { call } = simulate([node])
  const empty = CID.create(1, 0x55, digest.create(0xb220, blake2b(new Uint8Array(), { dkLen: 32 })))
  expect(await call('ChainReadObj', String(empty))).toHaveLength(0)
  await expect(call('ChainReadObj', cid)).rejects.toMatchObject({ fault: 'unavailable' })
})

test("a node's EthSendRawTransaction comes first, and needs no token", async () => {
  const intercept = (method) => (method === 'Filecoin.EthSendRawTransaction' ? { result: hash } : undefined)
  const { call, node } = await useGateway({ head: beforeTransfer, node: { profile: 'stock', intercept } })
  expect(await call('eth_sendRawTransaction', raw)).toBe(hash)
  expect(Object.keys(node.takeCalls()).filter(isPush)).toEqual([])
})

test.each([503, 504])('a push that arrived, but got %d with Retry-After, is a success', async (status) => {
  let pushes = 0
  async function send(url, init) {
    if (!init.body.includes('MpoolPush') || pushes++) return fetch(url, init)
    await (await fetch(url, init)).text()
    return new Response('', { status, headers: { 'retry-after': '0.1' } })
  }
  const intercept = (method) =>
    isPush(method) && pushes > 1 ? nodeError('message with nonce already exists') : undefined
  const { call } = await useGateway({ head: beforeTransfer, node: { intercept }, runtime: { fetch: send } })
  expect(await call('eth_sendRawTransaction', raw)).toBe(hash)
})

test("words of the upstream's URL are hidden from an error's display, and not from its meaning", async () => {
  const node = fakeNode()
  node.fault = onlyFor('StateGetActor', saying('actor not found'))
  const error = await simulate([node], { upstream: 'http://node0/rpc/v1?cache=no' })
    .call('StateGetActor', 't1x', [])
    .catch((e) => e)
  expect(error).toMatchObject({ fault: 'no-actor', said: 'actor …t found' })
  expect(JSON.stringify({ ...error })).not.toContain('actor not found')
})

test('Forest fails a search for a message that was sped up, which means that it was not executed', async () => {
  const node = fakeNode()
  node.fault = onlyFor(
    'StateSearchMsg',
    saying('found message with equal nonce and call params but different CID', -32603),
  )
  expect(await simulate([node]).call('StateSearchMsg', [], cid, 20)).toBeNull()
})

test("newer nodes' failed estimate is read as out of gas", () => {
  const error = toNodeError('EthEstimateGas', { code: -32003, message: 'out of gas: gas required exceeds: 5000000' })
  expect(estimateFailure(error)).toEqual({ exitCode: 7 })
})

test('calls that belong together are one request, and go again as one to the next upstream', async () => {
  const [first, second] = [fakeNode(), fakeNode()]
  const { node, height } = simulate([first, second])
  await height()
  first.fault = onlyFor('StateSearchMsg', () => ({ status: 502, body: '' }))
  second.chain.methods.StateSearchMsg = () => null
  await settle(node.together((call) => Promise.all([call('StateSearchMsg', [], cid, 1), call('Version')])))
  expect([first, second].map(({ requests }) => requests.at(-1))).toEqual(
    span(1, 2).map(() => ['StateSearchMsg', 'Version']),
  )
})
