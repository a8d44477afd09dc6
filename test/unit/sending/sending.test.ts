import { keccak256, parseEther } from 'viem'
import { describe, expect, test } from 'vitest'
import { useGateway } from '../../support/gateway.ts'
import { refused } from '../../support/questions/calls.ts'
import { scenario } from '../../support/recording.ts'
import { addressOf, isPush, nodeError, sign, TAKEN } from '../../support/sending.ts'

const { transactions, refusals, blocks } = scenario
const SEND = 'eth_sendRawTransaction'

const takingAll = { intercept: (method: string) => (isPush(method) ? TAKEN : undefined) }
const pushes = (calls: Record<string, number>) => Object.keys(calls).filter(isPush)

describe('a transaction that is taken', () => {
  test.each(['transfer1559', 'transferEip155', 'transferHomestead'] as const)(
    '%s is pending from then until it has a receipt',
    async (name) => {
      const { raw, hash } = transactions[name]
      const { call, moveHead } = await useGateway({ head: blocks.transfers - 1 })
      const seen = async () => [
        (await call('eth_getTransactionByHash', hash))?.blockNumber,
        (await call('eth_getTransactionReceipt', hash))?.status,
        (await call('txpool_status')).pending !== '0x0',
      ]
      expect(await call(SEND, raw)).toBe(hash)
      expect(await seen()).toEqual([null, undefined, true])
      await moveHead(blocks.transfers)
      expect(await seen()).toEqual([null, undefined, true])
      await moveHead(blocks.transfers + 1)
      expect(await seen()).toEqual(['0x8', '0x1', false])
    },
  )

  test('is pending even where the pool that is asked has not heard of it', async () => {
    const { call } = await useGateway({ node: takingAll })
    const hash = await call(SEND, await sign('idle'))
    expect(await call('eth_getTransactionByHash', hash)).toMatchObject({ from: addressOf('idle'), blockHash: null })
  })

  test.each([SEND, 'Filecoin.EthSendRawTransaction', 'Filecoin.EthSendRawTransactionUntrusted'])(
    '%s goes by the untrusted path',
    async (name) => {
      const { call, node } = await useGateway({ head: blocks.transfers - 1 })
      await call(name, transactions.transfer1559.raw)
      expect(pushes(node.takeCalls())).toEqual(['Filecoin.MpoolPushUntrusted'])
    },
  )

  test("goes by lotus-gateway's MpoolPush", async () => {
    const { call } = await useGateway({ head: blocks.transfers - 1, node: { profile: 'gateway' } })
    expect(await call(SEND, transactions.transfer1559.raw)).toBe(transactions.transfer1559.hash)
  })
})

describe("Geth's checks", () => {
  test.each([
    ['a value above the balance', { value: parseEther('1000000') }, /^insufficient funds for gas \* price \+ value: b/],
    ['a tip above the fee cap', { maxFeePerGas: undefined }, /^max priority fee per gas higher than max fee per gas/],
    ['another chain', { chainId: 314 }, /^invalid chain id: have 314, want 31415926$/],
    ['a message that exceeds the limit as Filecoin stores it', { data: `0x${'00'.repeat(65_400)}` }, /^oversized data/],
  ] as const)('refuse %s without a push', async (_, fields, words) => {
    const { ask, node } = await useGateway({ node: takingAll })
    const { error } = await ask(SEND, [await sign('idle', fields)])
    expect(error).toEqual({ code: -32000, message: expect.stringMatching(words) })
    expect(pushes(node.takeCalls())).toEqual([])
  })

  test('let a sender spend all it has, and no more', async () => {
    const { call } = await useGateway({ node: takingAll })
    const value = BigInt(await call('eth_getBalance', addressOf('idle'))) - 5_000_000n * 2_000_000_000n
    await expect(call(SEND, await sign('idle', { value: value + 1n }))).rejects.toThrow(
      /overshot 1; not enough funds \(required: /,
    )
    const raw = await sign('idle', { value })
    expect(await call(SEND, raw)).toBe(keccak256(raw))
  })

  test("count what the sender's earlier transactions spend, but not the one that is replaced", async () => {
    const { call } = await useGateway({ node: takingAll })
    const value = BigInt(await call('eth_getBalance', addressOf('bob'))) - 5_000_000n * 2_000_000_000n
    await expect(call(SEND, await sign('bob', { nonce: 14, value }))).rejects.toThrow(/queued cost 35640296000000000,/)
    await expect(call(SEND, await sign('bob', { nonce: 13, value }))).resolves.toMatch(/^0x/)
  })

  test('count a transaction that was sent a moment ago', async () => {
    const { call } = await useGateway({ head: blocks.transfers - 1 })
    const balance = BigInt(await call('eth_getBalance', addressOf('alice')))
    const second = await sign('alice', { nonce: 1, value: balance - parseEther('1') })
    await call('txpool_status')
    await call(SEND, transactions.transfer1559.raw)
    await expect(call(SEND, second)).rejects.toThrow(/^insufficient funds .* queued cost/)
  })

  test('see funds that arrived after the head that the gateway last saw', async () => {
    const settings = { pollMs: 60_000 }
    const intercept = (method: string) => (method === 'Filecoin.ChainNotify' ? nodeError('no', -32601) : undefined)
    const { call, node } = await useGateway({ head: blocks.funding - 1, settings, node: { intercept } })
    expect(await call('eth_getBalance', addressOf('alice'))).toBe('0x0')
    node.setHead(blocks.transfers - 1)
    expect(await call(SEND, transactions.transfer1559.raw)).toBe(transactions.transfer1559.hash)
  })

  test('keep to a cap on fees where one is set', async () => {
    const { call } = await useGateway({ node: takingAll, settings: { txFeeCap: 0.01 } })
    await expect(call(SEND, await sign('idle'))).resolves.toMatch(/^0x/)
    await expect(call(SEND, await sign('idle', { gas: 6_000_000n }))).rejects.toThrow(
      'tx fee (0.012 FIL) exceeds the configured cap (0.01 FIL)',
    )
  })

  test.each(['0x', '0x02', '0xc0', '0x03c0', `${transactions.inPool.raw}00`])(
    'refuse malformed bytes %#',
    async (raw) => {
      const { ask } = await useGateway()
      expect((await ask(SEND, [raw])).error).toEqual({
        code: -32000,
        message: expect.stringMatching(/^rlp: |^transaction type not valid/),
      })
    },
  )
})

describe('a refusal', () => {
  test.each(['full', 'gateway'] as const)("has Geth's words for each recorded case on %s", async (profile) => {
    const { ask } = await useGateway({ node: { profile } })
    for (const { raw } of Object.values(refusals)) {
      const message = expect.stringMatching(refused(raw).error.message as RegExp)
      expect((await ask(SEND, [raw])).error).toEqual({ code: -32000, message })
    }
  })

  test('of Ethereum-sized gas gives the minimum and a hint for forge', async () => {
    const { call } = await useGateway()
    await expect(call(SEND, refusals.ethereumSizedGas.raw)).rejects.toThrow(
      /^intrinsic gas too low: gas 21000, minimum needed 215863\. .*--skip-simulation/,
    )
  })

  test('of a transaction that waits in the head says that it is known', async () => {
    const { call } = await useGateway()
    await expect(call(SEND, transactions.inHead.raw)).rejects.toThrow(
      /^already known; message with nonce already exists$/,
    )
  })

  test('of a read-only token says so', async () => {
    const { ask } = await useGateway({ head: blocks.transfers - 1, node: { profile: 'stock' } })
    const { error } = await ask(SEND, [transactions.transfer1559.raw])
    expect(error).toEqual({ code: -32002, message: expect.stringContaining('lacks write permission') })
  })

  test('of a node that bars sending says so', async () => {
    const intercept = (method: string) => (isPush(method) ? nodeError('method not found', -32601) : undefined)
    const { call } = await useGateway({ node: { intercept } })
    await expect(call(SEND, await sign('idle'))).rejects.toThrow('the Filecoin node does not take any')
  })

  test("in unknown words does not pass the node's on", async () => {
    const intercept = (method: string) => (isPush(method) ? nodeError('datastore at /srv/lotus is closed') : undefined)
    const { ask } = await useGateway({ node: { intercept } })
    const { error } = await ask(SEND, [await sign('idle')])
    expect(error).toEqual({ code: -32002, message: expect.not.stringContaining('/srv') })
  })
})
