import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'
import { createPublicClient, http, webSocket } from 'viem'
import { afterAll, describe, expect, test } from 'vitest'
import { gatewayActions } from '../../../src/client.ts'
import { startGateway } from '../../support/gateway.ts'
import { document } from '../../support/openrpc.ts'
import { scenario } from '../../support/recording.ts'

const { transactions, accounts, contracts, blocks } = scenario
const gateway = await startGateway()
afterAll(gateway.close)

describe.each([
  ['HTTP', gateway, http(gateway.url)],
  ['HTTP in batches', gateway.ethereum, http(gateway.ethereum.url, { batch: true })],
  ['a WebSocket', gateway, webSocket(gateway.url.replace('http', 'ws'), { reconnect: false })],
])('over %s', (_, plain, transport) => {
  const client = createPublicClient({ transport }).extend(gatewayActions)

  test('takes parameters by name, with bigints at any depth', async () => {
    const { hash, cid } = transactions.tokenTransfer
    const block = BigInt(blocks.tokens)
    expect(await client.traceTransaction({ hash })).toEqual(await plain.call('trace_transaction', hash))
    const filter = { fromBlock: block, toBlock: block, toAddress: [contracts.Token] }
    expect(await client.traceFilter({ filter })).toContainEqual(expect.objectContaining({ transactionHash: hash }))
    expect(await client.getTransactionHashByCid({ cid })).toBe(hash)
    expect(await client.describeTransaction({ hash })).toMatchObject({ cid, methodName: 'InvokeContract' })
    const address = await client.ethAddressToFilecoinAddress({ address: accounts.bob.address })
    expect(await client.filecoinAddressToEthAddress({ address })).toBe(accounts.bob.address)
  })

  test("throws viem's errors", async () => {
    await expect(client.traceTransaction({ hash: '0x12' })).rejects.toMatchObject({ name: 'InvalidParamsRpcError' })
  })
})

test('has an action for every method of tracing', () => {
  const asked = []
  for (const action of Object.values(gatewayActions({ request: ({ method }) => asked.push(method) }))) action({})
  const tracing = document.methods.map(({ name }) => name).filter((name) => /^(trace_|debug_trace)/.test(name))
  expect(asked).toEqual(expect.arrayContaining(tracing))
})

test('loads nothing but itself', async () => {
  const entryPoints = [fileURLToPath(new URL('../../../src/client.ts', import.meta.url))]
  const { metafile } = await build({ entryPoints, bundle: true, write: false, metafile: true })
  expect(Object.keys(metafile.inputs)).toEqual(['src/client.ts'])
})
