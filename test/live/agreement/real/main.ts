// Calls, simulates, sends and traces real contracts through gateways, beside a live Lotus. See docs/testing.md.
// Another suite may be given as a file.

import { resolve } from 'node:path'
import { parseArgs } from 'node:util'
import { createPublicClient, type Hex, http, numberToHex } from 'viem'
import { privateKeyToAccount } from 'viem/accounts'
import { ask, fromLotus } from '../compare.ts'
import { createDeployer } from '../deployer.ts'
import type { Case, Setting, Suite } from './case.ts'
import { callChecks, type Fault, traceChecks } from './checks.ts'

const SUITES = ['safe', 'entry-points', 'permit2', 'storage', 'actors', 'gas']
const SHOWN_CHARACTERS = 400

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    gateway: { type: 'string', multiple: true, default: ['http://127.0.0.1:8545'] },
    lotus: { type: 'string', default: 'http://127.0.0.1:1234/rpc/v1' },
  },
})
const key = process.env.AGREEMENT_KEY as Hex | undefined
if (!key) throw new Error('Set AGREEMENT_KEY to the private key of a funded account on a test chain.')

const { lotus } = values
const chain = await createDeployer(lotus, key)
const reader = createPublicClient({ transport: http(lotus), cacheTime: 0 })
const setting: Setting = {
  ...chain,
  lotus,
  account: privateKeyToAccount(key),
  chainId: await reader.getChainId(),
  read: ({ address, abi }, functionName, ...args) => reader.readContract({ address, abi, functionName, args }),
}

const makers = []
for (const name of positionals.length ? positionals : SUITES) {
  const suite: Suite = (await import(SUITES.includes(name) ? `./${name}.ts` : resolve(name))).default
  makers.push(await suite(setting))
}

const table: Record<string, Record<string, string>> = {}

/** A gateway may be some epochs behind the node that the set-up went through. */
async function untilReached(url: string, block: bigint) {
  while (BigInt((await ask(url, 'eth_blockNumber')).result ?? 0) < block)
    await new Promise((done) => setTimeout(done, 250))
}

async function check(url: string, cases: Case[]) {
  const counts: Record<string, { passed: number; run: number }> = {}

  async function run({ name }: Case, checks: Record<string, () => Promise<Fault>>) {
    for (const [kind, perform] of Object.entries(checks)) {
      const fault = await perform().catch((error: Error) => error.message)
      const count = (counts[kind] ??= { passed: 0, run: 0 })
      count.run++
      if (!fault) count.passed++
      else {
        console.log(`${url} ${kind}: ${name}: ${fault.slice(0, SHOWN_CHARACTERS)}`)
        process.exitCode = 1
      }
    }
  }

  const height = await reader.getBlockNumber()
  const block = numberToHex(height)
  await untilReached(url, height)
  for (const subject of cases) {
    const want = subject.overrides ? undefined : fromLotus(await ask(lotus, 'eth_call', subject.request, block))
    if (want && !want.startsWith(subject.ends ?? 'returned')) throw new Error(`${subject.name}: Lotus says: ${want}`)
    await run(subject, callChecks(url, block, subject, want))
  }

  // All are estimated before any is sent, so that they share blocks.
  const estimates = []
  for (const subject of cases.filter(({ send }) => send))
    estimates.push({ subject, ...(await ask(url, 'eth_estimateGas', subject.request)) })
  const sent = []
  for (const { subject, result, error } of estimates) {
    const { value = '0x0', ...request } = subject.request
    if (error) await run(subject, { send: async () => error.message })
    else
      sent.push({
        subject,
        gas: BigInt(result),
        hash: await chain.submit({ ...request, value: BigInt(value) }, BigInt(result)),
      })
  }
  for (const { subject, gas, hash } of sent) {
    const { status, blockNumber } = await chain.receiptOf(hash)
    await run(subject, { send: async () => (status === 'success' ? undefined : `fails with its estimate of ${gas}`) })
    await untilReached(url, blockNumber)
    if (status === 'success')
      await run(
        subject,
        traceChecks(url, lotus, { transactionHash: hash, blockNumber: numberToHex(blockNumber) }, subject.writes),
      )
  }
  table[url] = Object.fromEntries(Object.entries(counts).map(([kind, { passed, run }]) => [kind, `${passed}/${run}`]))
}

for (const url of values.gateway) {
  const cases = []
  for (const make of makers) cases.push(...(await make()))
  await check(url, cases)
}
console.table(table)
