/**
 * Records test/fixtures/recorded-routes.json. Usage: AGREEMENT_KEY=0x… npx tsx record-routes.ts LOTUS_GATEWAY_URL
 * The recorded chain's alice must have funds there.
 */
import { writeFileSync } from 'node:fs'
import type { Hex } from 'viem'
import { toFilecoinAddress } from '../../../src/codec/address.ts'
import { createInlineRunner, FvmUnsupported } from '../../../src/fvm/index.ts'
import { createGateway } from '../../../src/index.ts'
import {
  type Addresses,
  callsOf,
  DEPLOYLESS,
  estimatesOf,
  nameOfCall,
  PROGRAMS,
  RECORDED_ROUTES,
} from '../../fixtures/route-cases.ts'
import { deployer as constructorOf } from '../../support/assembly.ts'
import type { Json } from '../../support/recording.ts'
import { ask } from './compare.ts'
import { createDeployer } from './deployer.ts'

const upstream = process.argv[2] ?? 'http://127.0.0.1:2346/rpc/v1'
const deployer = await createDeployer(upstream, process.env.AGREEMENT_KEY as Hex)
const addresses = {} as Addresses
for (const [name, code] of Object.entries(PROGRAMS))
  addresses[name as keyof Addresses] = (await deployer.deploy({ abi: [], bytecode: constructorOf(code) })).address
await deployer.settle()

const contracts = Object.values(addresses).map((address) => toFilecoinAddress(address, 't'))
const isKept = ({ method, params }: Json, { result }: Json) =>
  /EthCall|EthEstimateGas|GasEstimateMessageGas/.test(method) ||
  (method === 'Filecoin.StateGetActor' && contracts.includes(params[0])) ||
  (method === 'Filecoin.ChainReadObj' && result.length < 300)

const native: Record<string, unknown> = {}
async function recording(url: string, init: RequestInit) {
  const response = await fetch(url, init)
  const answers: Json[] = [await response.clone().json()].flat()
  for (const request of [JSON.parse(String(init.body))].flat()) {
    const { id, jsonrpc, ...answer } = answers.find(({ id }) => id === request.id)
    if (isKept(request, answer)) native[nameOfCall(request.method, request.params)] = answer
  }
  return response
}

function noActor(): never {
  throw new FvmUnsupported('has no actors')
}
const fvm = (scheduler) => createInlineRunner(scheduler, noActor)
const gateway = createGateway({ upstream, logLevel: 'error' }, { runtime: { fetch: recording }, fvm })
const askGateway = (method: string, ...params: unknown[]) =>
  gateway.request('/', { method: 'POST', body: JSON.stringify({ jsonrpc: '2.0', id: 1, method, params }) })

const lotus: Record<string, unknown> = {}
for (const [name, request] of Object.entries(callsOf(addresses))) {
  await askGateway('eth_call', request, 'latest')
  const { result, error } = await ask(upstream, 'eth_call', request, 'latest')
  lotus[name] = { result, error }
}
await askGateway('eth_call', DEPLOYLESS, 'latest')
for (const request of Object.values(estimatesOf(addresses))) await askGateway('eth_estimateGas', request)
await gateway.close()

writeFileSync(RECORDED_ROUTES, `${JSON.stringify({ addresses, lotus, native }, null, 2)}\n`)
