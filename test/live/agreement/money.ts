/**
 * Mines generated programs that pay, and checks traces, changes of balance and gas profiles against the node's state.
 * Usage: AGREEMENT_KEY=0x… npx tsx money.ts LOTUS_URL GATEWAY_URL… It reads every actor, so the chain must be small.
 */
import assert from 'node:assert/strict'
import fc from 'fast-check'
import { type Hex, numberToHex } from 'viem'
import { clientOf } from '../../support/gateway.ts'
import { checkProfile, netOf, payingPrograms, paymentsInList, paymentsInTree } from '../../support/payments.ts'
import type { Json } from '../../support/recording.ts'
import { createDeployer } from './deployer.ts'

const [upstream = '', ...urls] = process.argv.slice(2)
const lotus = clientOf(upstream)
const chain = await createDeployer(upstream, process.env.AGREEMENT_KEY as Hex)
const programs = fc.sample(payingPrograms, { seed: Number(process.env.SEED ?? 1), numRuns: 40 })
const hashes = []
for (const data of programs) hashes.push(await chain.submit({ data, value: 100n }, 200_000_000n))
const last = Number((await Promise.all(hashes.map(chain.receiptOf))).at(-1)?.blockNumber)

async function balancesAfter(height: number): Promise<Record<string, bigint>> {
  const { Cids } = await lotus.call('Filecoin.ChainGetTipSetAfterHeight', height + 1, null)
  const ids: string[] = await lotus.call('Filecoin.StateListActors', Cids)
  const balanceOf = async (id: string) => BigInt((await lotus.call('Filecoin.StateGetActor', id, Cids)).Balance)
  return Object.fromEntries(await Promise.all(ids.map(async (id) => [id, await balanceOf(id)])))
}

async function checkTraces(gateway: ReturnType<typeof clientOf>, { transactionHash, gasUsed }: Json, changes: Json[]) {
  const own = changes.filter((change) => change.transactionHash === transactionHash && !/Burn|tip/.test(change.cause))
  const moved = netOf(own.map(({ from, to, value }) => [from.ethereumAddress, to.ethereumAddress, value]))
  const debug = (tracer: string, tracerConfig = {}) =>
    gateway.call('debug_traceTransaction', transactionHash, { tracer, tracerConfig })
  assert.deepEqual(netOf(paymentsInList(await gateway.call('trace_transaction', transactionHash))), moved)
  assert.deepEqual(netOf(paymentsInTree(await debug('callTracer'))), moved)
  assert.deepEqual(netOf(paymentsInList(await debug('flatCallTracer', { includePrecompiles: true }))), moved)
  checkProfile(await debug('gasProfileTracer'), Number(gasUsed))
}

const counts: Record<string, number> = {}
const count = (name: string) => (counts[name] = (counts[name] ?? 0) + 1)
const first = Math.max(1, last - Number(process.env.BLOCKS ?? 10))
let before = await balancesAfter(first - 1)
for (let height = first; height <= last; height++) {
  const after = await balancesAfter(height)
  const differences = Object.keys(after).map((id) => [id, (after[id] ?? 0n) - (before[id] ?? 0n)] as const)
  for (const url of urls) {
    const gateway = clientOf(`${url}/ethereum`)
    const { changes, missing } = await gateway.call('filecoin_getBalanceChanges', numberToHex(height))
    const net = netOf(changes.map(({ from, to, value }: Json) => [from.id, to.id, value]))
    for (const [id, difference] of differences.filter(([id, difference]) => difference || net[id])) {
      assert.ok(net[id] === difference || missing.length, `${id} in block ${height} at ${url}`)
      count(`${url}: balances that ${net[id] === difference ? 'add up' : `differ (${id}), with causes missing`}`)
    }
    for (const { cause } of changes) count(`${url}: ${cause}`)
    for (const receipt of await gateway.call('eth_getBlockReceipts', numberToHex(height))) {
      await checkTraces(gateway, receipt, changes)
      count(`${url}: transactions`)
    }
  }
  before = after
}
for (const data of programs) {
  for (const url of urls) {
    const request = { from: chain.owner, data, value: '0x64' }
    const debug = (tracer: string) => clientOf(url).call('debug_traceCall', request, 'latest', { tracer })
    checkProfile(await debug('gasProfileTracer'), Number((await debug('callTracer')).gasUsed))
    count(`${url}: calls`)
  }
}
console.log(Object.entries(counts).sort().join('\n'))
