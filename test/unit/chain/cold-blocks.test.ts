import { describe, expect, test } from 'vitest'
import { maskId } from '../../../src/codec/address.ts'
import { quantity } from '../../../src/codec/bytes.ts'
import { encodeTipsetKey } from '../../../src/codec/cid.ts'
import { useSyntheticGateway } from '../../support/chain.ts'
import { addMainnetMessages, keyAddress } from '../../support/synthetic/mainnet-messages.ts'
import { CONTRACTS } from '../../support/synthetic-chain.ts'

const MESSAGES = 20
/** The third message of each tipset is a transfer to this account, and the fourth a call to this id. */
const [PAYEE, MINER] = [keyAddress(1, 3), 't02000']

function setUp(change?, logs = 0) {
  const { chain, gateway, call, takeCalls } = useSyntheticGateway({ epochs: 8, logs })
  const truth = addMainnetMessages(chain, MESSAGES, change)
  return {
    chain,
    call,
    truth,
    block: (height: number, full = true) => call('eth_getBlockByNumber', quantity(height), full),
    refresh: gateway.services.chain.head.refresh,
    takeCalls,
    lookups: () => Object.keys(takeCalls()).filter((method) => /StateLookupID|StateGetActor/.test(method)),
  }
}

const notFound = (what: string) => () => {
  throw new Error(what)
}

describe('signatures', () => {
  const fromId = (signed) =>
    [keyAddress(1, 2), keyAddress(3, 3)].includes(signed.message.from)
      ? { ...signed, message: { ...signed.message, from: `t0300${signed.signature.type}` } }
      : signed

  test.each([
    ['of Ethereum transactions', undefined, 2],
    ['of a sender that is named by its id, unless it is a BLS message', fromId, 3],
  ])('are read only %s', async (_, change, reads) => {
    const { chain, block, truth, takeCalls } = setUp(change)
    expect(await block(3, false)).toMatchObject({
      transactions: truth.hashesAt(3),
      size: quantity(truth.sizeAt(3) + encodeTipsetKey(chain.at(3).key).length),
    })
    const calls = takeCalls()
    expect([calls['Filecoin.ChainReadObj'], calls['Filecoin.ChainGetBlockMessages']]).toEqual([reads, undefined])
  })

  test.each(['ipld: could not find it', 'method not supported'])('come from the blocks after "%s"', async (error) => {
    const { chain, block, truth } = setUp()
    chain.methods.ChainReadObj = notFound(error)
    expect((await block(3, false)).transactions).toEqual(truth.hashesAt(3))
  })
})

test('a block with hashes only looks up no party, and its messages are not read again for the full one', async () => {
  const { block, call, lookups, takeCalls } = setUp()
  const brief = await block(3, false)
  expect(await call('eth_getBlockTransactionCountByNumber', '0x4')).toBe(quantity(MESSAGES))
  expect(lookups()).toEqual([])
  const full = await block(3)
  expect({ ...full, transactions: full.transactions.map(({ hash }) => hash) }).toEqual(brief)
  expect(takeCalls()).not.toHaveProperty(['Filecoin.ChainGetParentMessages'])
})

test('a dropped block that was served with hashes only is still served by its hash', async () => {
  const { chain, block, call, refresh } = setUp()
  const brief = await block(7, false)
  chain.fork(chain.at(5), [{}, {}, {}, {}])
  await refresh()
  expect(await call('eth_getBlockByHash', brief.hash, false)).toEqual(brief)
})

describe('parties and emitters', () => {
  test('that were seen before are not looked up, in later blocks, in earlier ones, or under a new head', async () => {
    const { chain, block, call, refresh, lookups } = setUp(undefined, 1)
    const parties = ({ transactions }) => transactions.map(({ from, to }) => [from, to])
    const [seen] = [await block(4), await block(5)]
    expect(lookups()).not.toEqual([])
    chain.extend()
    await refresh()
    for (const height of [6, 2, 8]) expect(parties(await block(height))).toEqual(parties(seen))
    expect(CONTRACTS).toContain((await call('eth_getLogs', { fromBlock: '0x3', toBlock: '0x3' }))[0].address)
    expect(lookups()).toEqual([])
  })

  test('are looked up again where a re-org has dropped the block that showed them', async () => {
    const { chain, block, refresh, lookups } = setUp()
    await block(7)
    const actor = chain.methods.StateGetActor
    chain.methods.StateLookupID = () => 't07777'
    chain.methods.StateGetActor = (address) => actor(address === MINER ? 't01000' : address)
    chain.fork(chain.at(6), [{}, {}, {}])
    await refresh()
    const [, , transfer, toMiner] = (await block(8)).transactions
    expect([transfer.to, toMiner.to]).toEqual([maskId(7777), CONTRACTS[0]])

    chain.fork(chain.at(8), [{}, {}, {}])
    await refresh()
    lookups()
    expect((await block(10)).transactions[2].to).toBe(maskId(7777))
    expect(lookups()).toEqual([])
  })

  test('of a dropped block neither teach the present branch nor learn from it', async () => {
    const { chain, block, call, refresh } = setUp()
    const { hash } = await block(7, false)
    const droppedChild = chain.head().key[0]
    chain.methods.StateLookupID = (_, [child]) => (child['/'] === droppedChild ? 't06666' : 't07777')
    chain.fork(chain.at(5), [{}, {}, {}, {}])
    await refresh()
    await block(6)
    expect((await call('eth_getBlockByHash', hash, true)).transactions[2].to).toBe(maskId(6666))
    expect((await block(8)).transactions[2].to).toBe(maskId(7777))
  })

  test('that did not exist yet when a message to them failed are shown as that state shows them', async () => {
    const { chain, block } = setUp()
    const { ChainGetParentReceipts: receipts, StateLookupID: idOf, StateGetActor: actor } = chain.methods
    const isEarly = ([child]) => chain.parentOf(child).height < 5
    Object.assign(chain.methods, {
      ChainGetParentReceipts: (child) => receipts(child).map((own) => ({ ...own, ExitCode: isEarly([child]) ? 5 : 0 })),
      StateLookupID: (address, key) =>
        address === PAYEE && isEarly(key) ? notFound('actor not found')() : idOf(address),
      StateGetActor: (address, key) =>
        isEarly(key) ? notFound('actor not found')() : actor(address === MINER ? 't01000' : address),
    })
    const recipients = async (height) => (await block(height)).transactions.slice(2, 4).map(({ to }) => to)
    const early = [maskId(2n ** 64n - 1n), maskId(2000)]
    expect(await recipients(2)).toEqual(early)
    expect(await recipients(6)).toEqual([maskId(Number(idOf(PAYEE).slice(2))), CONTRACTS[0]])
    expect(await recipients(3)).toEqual(early)
  })
})
