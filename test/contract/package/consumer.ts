// A user's program. check.ts compiles and runs it beside the installed package.
import assert from 'node:assert/strict'
import { createGateway, type Gateway, toFilecoinAddress } from 'fevm-gateway'
import { gatewayActions } from 'fevm-gateway/client'
import { maskId } from 'fevm-gateway/codec'
import { startServer } from 'fevm-gateway/node'
import { createPublicClient, http } from 'viem'

const upstream = process.argv[2]
const request = { method: 'POST', body: JSON.stringify({ jsonrpc: '2.0', id: 1, method: 'eth_blockNumber' }) }
const answer = { jsonrpc: '2.0', id: 1, result: '0x44' }

const gateway: Gateway = createGateway({ upstream, cacheMb: 8 })
assert.deepEqual(await (await gateway.request('/', request)).json(), answer)
await gateway.close()

const server = await startServer({ upstream, port: 0, logLevel: 'warn' })
assert.deepEqual(await (await fetch(server.url, request)).json(), answer)

const client = createPublicClient({ transport: http(server.url) }).extend(gatewayActions)
const traces = await client.traceFilter({ filter: { fromBlock: 16n, toBlock: '0x10' } })
assert.equal(traces[0]?.blockNumber satisfies number | undefined, 16)
// @ts-expect-error: a hash is required
await assert.rejects(client.describeTransaction({}))
// @ts-expect-error: a block is no boolean
await assert.rejects(client.traceFilter({ filter: { fromBlock: true } }))
await server.close()

assert.equal(toFilecoinAddress(maskId(1034)), 'f01034')

// @ts-expect-error: if the types were missing, this would compile
assert.throws(() => createGateway({ cacheMb: true }))
