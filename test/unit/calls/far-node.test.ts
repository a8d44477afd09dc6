import { encodeFunctionData, type Hex, pad } from 'viem'
import { expect, test, vi } from 'vitest'
import { span } from '../../../src/support/index.ts'
import { address } from '../../support/evm.ts'
import { useGateway } from '../../support/gateway.ts'
import { contracts, type Json, scenario } from '../../support/recording.ts'

const { Token } = scenario.contracts
const { alice } = scenario.accounts
/** No balance is this, so it shows who answered. */
const FROM_NODE = pad('0xdead')

/** The padding makes a request new, so that no kept answer helps. */
const balanceOf = (holder: Hex, padding = '') => ({
  to: Token,
  data: encodeFunctionData({ abi: contracts.Token.abi, functionName: 'balanceOf', args: [holder] }) + padding,
})

interface Options {
  ethCall?: () => Json
  agent?: string
  isFar?: boolean
  settings?: object
}

async function start({ ethCall = () => ({ result: FROM_NODE }), agent, isFar = true, settings }: Options = {}) {
  function intercept(method: string) {
    if (method === 'Filecoin.Version' && agent) return { result: { Version: '0.39.0', Agent: agent, BlockDelay: 30 } }
    return method === 'Filecoin.EthCall' ? ethCall() : undefined
  }
  const gateway = await useGateway({ node: { intercept }, settings: { indexWindow: 0, ...settings } })
  if (isFar) vi.spyOn(gateway.chain.node, 'isCostly').mockReturnValue(true)
  await gateway.call('eth_getBlockReceipts', 'latest')
  gateway.node.takeCalls()
  return gateway
}

const trueBalance = async () => (await start({ isFar: false })).call('eth_call', balanceOf(alice.address))

test('a near node is not asked to run a cold call', async () => {
  const gateway = await start({ isFar: false })
  expect(BigInt(await gateway.call('eth_call', balanceOf(alice.address)))).toBeGreaterThan(0xdeadn)
  expect(gateway.node.takeCalls()).not.toHaveProperty(['Filecoin.EthCall'])
})

test.each([
  ['is far', {}],
  ['has a quota', { isFar: false, settings: { upstreamQuota: '600/min' } }],
])('a node that %s runs a cold call, and no state is read first', async (_, options) => {
  const gateway = await start(options)
  expect(await gateway.call('eth_call', balanceOf(alice.address))).toBe(FROM_NODE)
  const calls = gateway.node.takeCalls()
  expect([calls['Filecoin.EthCall'], calls['Filecoin.StateGetActor']]).toEqual([1, undefined])
})

test('once the node has answered a cold call, the next is not prefetched', async () => {
  const gateway = await start()
  const stream = vi.spyOn(gateway.chain.node, 'stream')
  for (const padding of ['', '00']) await gateway.call('eth_call', balanceOf(alice.address, padding))
  expect(stream.mock.calls.map(([method]) => method)).toEqual(['StateCall'])
})

test('a contract that is called often is warmed, and then answered in the gateway', async () => {
  const gateway = await start()
  let made = 0
  const next = () => gateway.call('eth_call', balanceOf(alice.address, '00'.repeat(made++)))
  expect([await next(), await next(), await next()]).toEqual([FROM_NODE, FROM_NODE, FROM_NODE])
  await expect.poll(next, { timeout: 30_000 }).toBe(await trueBalance())
})

test('a burst of cold calls is read in batches, after the first few', async () => {
  const gateway = await start()
  const params = span(1, 30).map((n) => [balanceOf(address(n))])
  const body = JSON.stringify(params.map((params, id) => ({ jsonrpc: '2.0', id, method: 'eth_call', params })))
  const results = ((await (await gateway.post(body)).json()) as Json[]).map(({ result }) => result)
  expect(results.toSorted()).toEqual([...Array(26).fill(pad('0x0')), ...Array(4).fill(FROM_NODE)])
})

test.each([
  [
    'its Ethereum API is off',
    { ethCall: () => ({ error: { code: 1, message: 'module disabled, enable with Fevm.EnableEthRPC' } }) },
  ],
  ['it fails for an unknown reason', { ethCall: () => ({ error: { code: 1, message: 'something odd' } }) }],
  ['it is Forest, whose eth_call sees the next block', { agent: 'forest' }],
])('the gateway runs the call itself where %s', async (_, options) => {
  expect(await (await start(options)).call('eth_call', balanceOf(alice.address))).toBe(await trueBalance())
})

test('a call with an override stays in the gateway', async () => {
  const overrides = { [address(1)]: { balance: '0x1' } }
  expect(await (await start()).call('eth_call', balanceOf(alice.address), 'latest', overrides)).toBe(
    await trueBalance(),
  )
})
