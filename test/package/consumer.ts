// A user's program. check.ts compiles and runs it beside the installed package.
import assert from 'node:assert/strict'
import { createGateway, type Gateway, toFilecoinAddress } from 'fevm-gateway'
import { maskId } from 'fevm-gateway/codec'
import { startServer } from 'fevm-gateway/node'

const upstream = process.argv[2]
const request = { method: 'POST', body: JSON.stringify({ jsonrpc: '2.0', id: 1, method: 'eth_blockNumber' }) }
const answer = { jsonrpc: '2.0', id: 1, result: '0x44' }

const gateway: Gateway = createGateway({ upstream, cacheMb: 8 })
assert.deepEqual(await (await gateway.request('/', request)).json(), answer)
await gateway.close()

const server = await startServer({ upstream, port: 0, logLevel: 'warn' })
assert.deepEqual(await (await fetch(server.url, request)).json(), answer)
await server.close()

assert.equal(toFilecoinAddress(maskId(1034)), 'f01034')

// @ts-expect-error: if the types were missing, this would compile
assert.throws(() => createGateway({ cacheMb: true }))
