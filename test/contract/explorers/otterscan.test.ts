import { afterAll, describe, expect, test } from 'vitest'
import { firstRoundWhere } from '../../../src/chain/view.ts'
import { readRecording } from '../../../src/cli/demo/recording.ts'
import { parse } from '../../../src/cli/demo/wire.ts'
import { ZERO_ADDRESS } from '../../../src/codec/address.ts'
import { NodeError } from '../../../src/filecoin/errors.ts'
import { span } from '../../../src/support/index.ts'
import { nullRounds, realNumbers } from '../../support/explorers.ts'
import { startGateway, useGateway } from '../../support/gateway.ts'
import { lotus, scenario } from '../../support/recording.ts'

const { accounts, blocks, contracts, transactions } = scenario
const alice = accounts.alice.address
const STRANGER = `0x${'ab'.repeat(20)}`
const hashOf = (name) => transactions[name].hash
const hashesOf = ({ txs }) => txs.map(({ hash }) => hash)
const sum = (amounts) => amounts.reduce((total, amount) => total + BigInt(amount), 0n)

const gateway = await startGateway()
afterAll(gateway.close)

const receipts = realNumbers.flatMap((number) => lotus('eth_getBlockReceipts', number) ?? [])
const historyOf = (address) =>
  receipts
    .filter(({ from, to, contractAddress }) => [from, to, contractAddress].includes(address))
    .map(({ transactionHash }) => transactionHash)
    .reverse()

const computed = readRecording(new URL('../../../recording/native.jsonl.br', import.meta.url)).get(
  'Filecoin.StateCompute',
)
const nodeTraceAt = (height) =>
  parse(`{${[...computed].find(([params]) => params.startsWith(`[${height},`))[1]}}`).result.Trace

describe.each([
  ['filecoin', gateway],
  ['ethereum', gateway.ethereum],
])('in the %s dialect', (_, { call }) => {
  test('the probe at the start of a page succeeds', async () => {
    expect(await call('ots_getApiLevel')).toBe(8)
    const { transactions, uncles, ...header } = await call('eth_getBlockByNumber', 'latest', false)
    expect(await call('erigon_getHeaderByNumber', 'latest')).toEqual(header)
    expect(await call('erigon_getHeaderByNumber', blocks.latest)).toEqual(header)
  })

  test('only a contract has code, and only once it is deployed', async () => {
    const asked = [[contracts.Token], [contracts.Token, blocks.transfers], [alice, 'latest'], [STRANGER, 'latest']]
    expect(await Promise.all(asked.map((params) => call('ots_hasCode', ...params)))).toEqual([
      true,
      false,
      false,
      false,
    ])
  })

  test.each(['transfers', 'failures', 'severalBlocks', 'busy'])(
    "the fees and the reward of the block of %s are those in the node's trace",
    async (name) => {
      const trace = nodeTraceAt(blocks[name])
      const costs = trace
        .filter(({ Msg, MsgRct }) => Msg.From !== 't00' && MsgRct.GasUsed)
        .map(({ GasCost }) => GasCost)
      const paid = trace
        .filter(({ Msg }) => Msg.From === 't00' && Msg.To === 't02')
        .map(({ ExecutionTrace }) => ExecutionTrace.Subcalls[0].Msg.Value)
      const minted = sum(paid) - sum(costs.map(({ MinerTip }) => MinerTip))

      const details = await call('ots_getBlockDetails', blocks[name])
      expect(BigInt(details.totalFees)).toBe(sum(costs.map(({ TotalCost }) => TotalCost)))
      expect(Object.values(details.issuance).map(BigInt)).toEqual([minted, 0n, minted])
      const { transactions, ...block } = await call('eth_getBlockByNumber', blocks[name], false)
      expect(details.block).toEqual({ ...block, logsBloom: null, transactionCount: transactions.length })
      expect(await call('ots_getBlockDetailsByHash', block.hash)).toEqual(details)
    },
  )

  test('a block that does not exist is null', async () => {
    expect(await call('ots_getBlockDetails', 1000)).toBeNull()
    expect(await call('ots_getBlockDetailsByHash', hashOf('spawn'))).toBeNull()
    expect(await call('ots_getBlockTransactions', 1000, 0, 25)).toBeNull()
  })

  test("a block's pages run from its last transaction to its first", async () => {
    const all = lotus('eth_getBlockByNumber', `0x${blocks.busy.toString(16)}`, false).transactions
    const pages = await Promise.all(span(0, 3).map((page) => call('ots_getBlockTransactions', blocks.busy, page, 90)))
    expect(pages.map(({ receipts }) => receipts.length)).toEqual([90, 90, all.length - 180, 0])
    const listed = pages.reverse().flatMap(({ fullblock }) => fullblock.transactions)
    expect(listed.map(({ hash }) => hash)).toEqual(all)
    expect(pages.flatMap(({ receipts }) => receipts.map(({ transactionHash }) => transactionHash))).toEqual(all)
    expect(Math.max(...listed.map(({ input }) => input.length))).toBe('0x12345678'.length)
  })

  test.each([
    ['an account', alice],
    ['a contract', contracts.Token],
    ['a native account', `0xff${'0'.repeat(35)}407`],
  ])('the history of %s is whole, page by page in both directions', async (_, address) => {
    const expected = historyOf(address)
    expect(expected.length).toBeGreaterThan(3)

    const back = [await call('ots_searchTransactionsBefore', address, 0, 2)]
    while (!back.at(-1).lastPage)
      back.push(await call('ots_searchTransactionsBefore', address, Number(back.at(-1).txs.at(-1).blockNumber), 2))
    expect(back.flatMap(hashesOf)).toEqual(expected)
    expect(back.map(({ firstPage }) => firstPage)).toEqual(back.map((_, at) => at === 0))

    const forth = [await call('ots_searchTransactionsAfter', address, 0, 2)]
    while (!forth[0].firstPage)
      forth.unshift(await call('ots_searchTransactionsAfter', address, Number(forth[0].txs[0].blockNumber), 2))
    expect(forth.flatMap(hashesOf)).toEqual(expected)
    expect(forth.at(-1).lastPage).toBe(true)
  })

  test('a listed transaction has the price that it paid, and its receipt a time', async () => {
    const { txs, receipts } = await call('ots_searchTransactionsBefore', contracts.Token, blocks.tokens + 1, 1)
    const receipt = await call('eth_getTransactionReceipt', txs[0].hash)
    expect(receipts[0]).toEqual({ ...receipt, timestamp: Number(txs[0].blockTimestamp) })
    expect(txs[0].gasPrice).toBe(receipt.effectiveGasPrice)
  })

  test('a stranger has one empty page', async () => {
    const page = { txs: [], receipts: [], firstPage: true, lastPage: true }
    expect(await call('ots_searchTransactionsBefore', STRANGER, 0, 25)).toEqual(page)
    await expect(call('ots_searchTransactionsAfter', STRANGER, 0, 0)).rejects.toThrow('page size from 1 to 255')
  })

  test.each(['transfer1559', 'nativeSecpSend', 'revertString', 'replacement', 'inLatest'])(
    '%s is found by its sender and nonce',
    async (name) => {
      const { from, nonce, hash } = await call('eth_getTransactionByHash', hashOf(name))
      expect(await call('ots_getTransactionBySenderAndNonce', from, Number(nonce))).toBe(hash)
    },
  )

  test('a nonce that was not used has no transaction', async () => {
    expect(await call('ots_getTransactionBySenderAndNonce', alice, 1000)).toBeNull()
    expect(await call('ots_getTransactionBySenderAndNonce', contracts.Probe, 0)).toBeNull()
  })

  test('a creator is the sender of a deployment, or the contract that made it', async () => {
    for (const name of ['deployToken', 'nativeDeploy']) {
      const { contractAddress, from } = await call('eth_getTransactionReceipt', hashOf(name))
      expect(await call('ots_getContractCreator', contractAddress)).toEqual({ hash: hashOf(name), creator: from })
    }
    const made = (await call('ots_getInternalOperations', hashOf('spawn'))).filter(({ type }) => type >= 2)
    expect(made.map(({ type }) => type)).toEqual([2, 3])
    for (const { to } of made)
      expect(await call('ots_getContractCreator', to)).toEqual({ hash: hashOf('spawn'), creator: contracts.Probe })
    for (const address of [alice, STRANGER, contracts.Stillborn])
      expect(await call('ots_getContractCreator', address)).toBeNull()
  })

  test('a contract that has destroyed itself has no creator, as in Erigon', async () => {
    const [{ from }] = await call('ots_getInternalOperations', hashOf('selfDestruct'))
    expect([await call('ots_hasCode', from), await call('ots_getContractCreator', from)]).toEqual([false, null])
  })

  test("the page of a contract that a factory made begins with the factory's transaction", async () => {
    for (const hash of ['spawn', 'spawnAndDestroy'].map(hashOf)) {
      const { to } = (await call('ots_getInternalOperations', hash)).find(({ type }) => type >= 2)
      for (const method of ['ots_searchTransactionsBefore', 'ots_searchTransactionsAfter'])
        expect(hashesOf(await call(method, to, 0, 25)).at(-1)).toBe(hash)
    }
  })

  test('internal operations are those that took effect', async () => {
    const typesOf = async (name) => (await call('ots_getInternalOperations', hashOf(name))).map(({ type }) => type)
    expect(await typesOf('payNewAccount')).toEqual([0])
    expect(await typesOf('selfDestruct')).toEqual([1])
    for (const name of ['transfer1559', 'deployToken', 'recurse', 'revertString'])
      expect(await typesOf(name)).toEqual([])
  })

  test.each(['nest', 'delegateAndFail', 'spawn', 'deployStillborn', 'multisigInvokes', 'tooLittleGasToStart'])(
    "the trace of %s lists the call tracer's frames",
    async (name) => {
      const list = ({ type, from, to = ZERO_ADDRESS, input, calls = [] }, depth = 0) => [
        { type, depth, from, to, input },
        ...calls.flatMap((inner) => list(inner, depth + 1)),
      ]
      const entries = await call('ots_traceTransaction', hashOf(name))
      expect(entries).toMatchObject(list(await call('debug_traceTransaction', hashOf(name), { tracer: 'callTracer' })))
      for (const { type, value } of entries) expect(value === null).toBe(/STATIC|DELEGATE/.test(type))
    },
  )

  test('an error is revert data, or else empty', async () => {
    const errorOf = (name) => call('ots_getTransactionError', hashOf(name))
    expect(await errorOf('revertString')).toMatch(/^0x08c379a0/)
    expect(await errorOf('revertPanic')).toMatch(/^0x4e487b71/)
    for (const name of ['tokenAirdrop', 'outOfGas', 'nativeBadMethod']) expect(await errorOf(name)).toBe('0x')
    await expect(call('ots_getTransactionError', `0x${'ab'.repeat(32)}`)).rejects.toThrow('not found')
  })
})

test('a null round is an empty block in the ethereum dialect alone', async () => {
  const height = Number(nullRounds[0])
  expect(await gateway.ethereum.call('ots_getBlockDetails', height)).toMatchObject({
    block: { number: nullRounds[0], transactionCount: 0 },
    issuance: { issuance: '0x0' },
    totalFees: '0x0',
  })
  await expect(gateway.call('ots_getBlockDetails', height)).rejects.toThrow('null round')
})

test('behind lotus-gateway, fees, rewards and creators are the same', async () => {
  const { call } = await useGateway({ node: { profile: 'gateway' } })
  const [{ to }] = (await call('ots_getInternalOperations', hashOf('spawn'))).filter(({ type }) => type === 2)
  for (const question of [
    ['ots_getBlockDetails', blocks.severalBlocks],
    ['ots_getContractCreator', to],
  ])
    expect(await call(...question)).toEqual(await gateway.call(...question))
})

test('where the index ends before the chain, no page is the last', async () => {
  const { call } = await useGateway({ settings: { indexWindow: blocks.latest - blocks.frames, maxLogRange: 15 } })
  const page = await call('ots_searchTransactionsBefore', alice, 0, 255)
  expect(page).toMatchObject({ lastPage: false, warning: expect.stringContaining(`ended at block ${blocks.frames}`) })
  expect(hashesOf(page)).toEqual(historyOf(alice).slice(0, page.txs.length))
  const next = call('ots_searchTransactionsBefore', alice, Number(page.txs.at(-1).blockNumber), 255)
  await expect(next).rejects.toThrow('fevm-gateway index --from')
})

describe('bisecting', () => {
  const view = { latest: { height: 4_000_000 }, at: async (height) => ({ height }) }
  async function search(first, prunedBefore = 0) {
    let reads = 0
    const found = await firstRoundWhere(view, async ({ height }) => {
      reads++
      if (height < prunedBefore) throw new NodeError('missing', 'StateGetActor')
      return height >= first
    })
    return { height: found?.height, reads }
  }

  test.each([0, 1, 1234, 3_999_990, 4_000_000])('finds height %i', async (first) => {
    const { height, reads } = await search(first)
    expect(height).toBe(first)
    expect(reads).toBeLessThanOrEqual(first > 3_999_000 ? 10 : 31)
  })

  test('needs no state older than its answer, and never takes the edge of pruned state for one', async () => {
    expect((await search(3_998_001, 3_998_000)).height).toBe(3_998_001)
    await expect(search(5, 3_998_000)).rejects.toThrow('pruned')
  })
})
