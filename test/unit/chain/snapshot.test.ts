import { expect, test } from 'vitest'
import { FULL_BLOOM } from '../../../src/codec/bloom.ts'
import { quantity, word } from '../../../src/codec/bytes.ts'
import { replyToText } from '../../../src/rpc/reply.ts'
import { deferred, span } from '../../../src/support/index.ts'
import { useSyntheticGateway } from '../../support/chain.ts'

const CHAIN = { epochs: 6, transactions: 2, logs: 1 }

function missing(): never {
  throw new Error('failed to load amt: ipld: could not find bafy2bzace')
}

/** A node that lacks a tipset's receipts and events until it has executed it. */
function useImported({ hasReceipts = false, storesEvents = true, hasCompute = true, epochs = 6 } = {}, proxy?) {
  const gateway = useSyntheticGateway({ ...CHAIN, epochs }, {}, proxy)
  const { chain } = gateway
  const whole = { ...chain.methods }
  const [executions, roots] = [[], new Set()]

  function execute(height) {
    executions.push(height)
    const child = { '/': chain.at(height + 1).key[0] }
    const receipts = whole.ChainGetParentReceipts(child)
    if (storesEvents) for (const { EventsRoot } of receipts) roots.add(EventsRoot['/'])
    const entries = whole
      .ChainGetParentMessages(child)
      .map(({ Cid, Message }, at) => ({ MsgCid: Cid, Msg: Message, MsgRct: receipts[at], ExecutionTrace: null }))
    return { Root: child, Trace: [...entries, { ...entries[0], Msg: { ...entries[0].Msg, From: 't00', To: 't02' } }] }
  }

  Object.assign(chain.methods, {
    [hasCompute ? 'StateCompute' : 'EthGetBlockByNumber']: (height) => execute(Number(height)),
    // Behind a load balancer, the node that executed is not the one that is asked next.
    ChainGetParentReceipts: (child) =>
      hasReceipts || (!hasCompute && executions.includes(chain.parentOf(child).height))
        ? whole.ChainGetParentReceipts(child)
        : missing(),
    ChainGetEvents: (root) => (roots.has(root['/']) ? whole.ChainGetEvents(root) : missing()),
  })
  return { ...gateway, executions, whole }
}

const answersOf = ({ chain, call }) =>
  Promise.all([
    call('eth_getBlockByNumber', '0x1', false),
    call('eth_getBlockReceipts', '0x1'),
    call('eth_getLogs', { fromBlock: '0x2', toBlock: '0x2' }),
    call('eth_getTransactionReceipt', chain.hashesOf(chain.at(3))[0]),
    call('eth_feeHistory', 1, '0x4', [50]),
  ])

test.each([
  ['neither receipts nor events', {}, [1, 2, 3, 4]],
  ['no events', { hasReceipts: true }, [1, 2, 3]],
  ['neither, behind lotus-gateway', { hasCompute: false }, [1, 2, 3, 4]],
])('a node with %s executes each tipset once, and answers as a whole one', async (_, options, executed) => {
  const imported = useImported(options)
  const expected = await answersOf(useSyntheticGateway(CHAIN))
  expect(expected.filter(({ code }) => code)).toEqual([])
  expect(await answersOf(imported)).toEqual(expected)
  expect(imported.executions.sort()).toEqual(executed)
})

/** One client's 200 old blocks are waiting for a node whose executions end only at `finish`. */
async function useBacklog() {
  const executions = []
  const { promise: finished, resolve: finish } = deferred()
  function hold(_url, { method, params }) {
    if (method !== 'Filecoin.StateCompute') return undefined
    executions.push(params[0])
    return finished.then(() => undefined)
  }
  const { chain, gateway, whole } = useImported({ epochs: 300 }, hold)
  const { ChainGetParentReceipts: imported } = chain.methods
  chain.methods.ChainGetEvents = whole.ChainGetEvents
  chain.methods.ChainGetParentReceipts = (child) =>
    chain.parentOf(child).height > 200 ? whole.ChainGetParentReceipts(child) : imported(child)
  const ask = async (client, body, signal?) =>
    JSON.parse(replyToText(await gateway.rpc.answer(JSON.stringify(body), { dialect: 'filecoin', client }, signal)))
  const signal = { aborted: false }
  const backlog = ask('indexer', span(1, 200).map(blockAt), signal)
  await expect.poll(() => executions.length).toBe(gateway.settings.traceConcurrency)
  return { ask, backlog, signal, executions, finish }
}

const blockAt = (block) => ({ id: 1, method: 'eth_getBlockByNumber', params: [block, false] })

test('the latest block and its receipts do not wait for old blocks, even those of the same client', async () => {
  const { ask, backlog, finish } = await useBacklog()
  const [block, receipts] = await ask('indexer', [
    blockAt('latest'),
    { id: 2, method: 'eth_getBlockReceipts', params: ['latest'] },
  ])
  expect([block.result.number, receipts.result.length]).toEqual([quantity(299), 2])
  expect((await ask('other', blockAt(250))).result.number).toBe(quantity(250))
  finish()
  expect((await backlog).map(({ result }) => Number(result.number))).toEqual(span(1, 200))
})

test('when their client hangs up, only the old blocks that are begun or that another wants are executed', async () => {
  const { ask, backlog, signal, executions, finish } = await useBacklog()
  const begun = [...executions]
  const shared = ask('other', blockAt(150))
  await ask('third', blockAt(250))
  signal.aborted = true
  finish()
  expect((await shared).result.number).toBe(quantity(150))
  await backlog
  expect(executions).toEqual([...begun, 150])
})

test('the index executes nothing', async () => {
  const { call, executions } = useImported()
  expect(await call('eth_getTransactionByHash', word(1))).toBeUndefined()
  expect(executions).toEqual([])
})

test('a node that stores no events is made to execute for them once', async () => {
  const { call, executions } = useImported({ hasReceipts: true, storesEvents: false })
  for (const height of [1, 2, 3])
    expect((await call('eth_getBlockByNumber', quantity(height))).logsBloom).toBe(FULL_BLOOM)
  expect(executions).toEqual([1])
})

test('a node that fails to execute for events still has its blocks served, and is not asked again', async () => {
  const { chain, call, takeCalls } = useImported({ hasReceipts: true })
  chain.methods.StateCompute = () => {
    throw new Error('unknown words')
  }
  for (const height of ['0x1', '0x2']) expect((await call('eth_getBlockByNumber', height)).logsBloom).toBe(FULL_BLOOM)
  expect(takeCalls()['Filecoin.StateCompute']).toBe(1)
})

test.each([
  ['its state is pruned', missing],
  ['it has no way to execute', undefined],
])('a block without receipts is an error when %s', async (_, compute) => {
  const { chain, call } = useImported()
  chain.methods.StateCompute = compute
  expect((await call('eth_getBlockByNumber', '0x1')).message).toMatch(/does not hold this data/)
})
