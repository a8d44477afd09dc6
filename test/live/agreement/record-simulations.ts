/**
 * Records test/fixtures/recorded-simulations.json.br. Usage: AGREEMENT_KEY=0x… npx tsx record-simulations.ts LOTUS_GATEWAY_URL
 * Its miner must be f01000, its base fee the lowest, and its blocks slow enough for twelve transactions to share one.
 */
import { writeFileSync } from 'node:fs'
import { brotliCompressSync } from 'node:zlib'
import { type Hex, numberToHex } from 'viem'
import * as cases from '../../fixtures/simulation-cases.ts'
import { deployer as constructorOf } from '../../support/assembly.ts'
import type { Json } from '../../support/recording.ts'
import { recordingActors, type Transcripts } from '../../support/transcripts.ts'
import { ask, fromLotus } from './compare.ts'
import { createDeployer } from './deployer.ts'

const upstream = process.argv[2] ?? 'http://127.0.0.1:2346/rpc/v1'
const chain = await createDeployer(upstream, process.env.AGREEMENT_KEY as Hex)
const at = { owner: chain.owner } as cases.Addresses
for (const [name, code] of Object.entries(cases.PROGRAMS)) {
  const bytecode = constructorOf(code, name === 'slots' || name === 'flushes' ? cases.FILL : '0x')
  at[name as keyof cases.Addresses] = (await chain.deploy({ abi: [], bytecode })).address
}
await chain.settle()

const hashes = []
for (const { value = '0x0', ...request } of Object.values<Json>(cases.transactionsOf(at)))
  hashes.push(await chain.submit({ ...request, value: BigInt(value) }, 200_000_000n))
const heights = new Set((await Promise.all(hashes.map(chain.receiptOf))).map(({ blockNumber }) => blockNumber))
if (heights.size > 1) throw new Error('The transactions are in several blocks. Try again.')
const block = numberToHex([...heights][0] as bigint)

const native: Record<string, unknown> = {}
/** The first answer stands, so that the head stays where it is. */
async function recording(url: string, init: RequestInit) {
  const requests = JSON.parse(String(init.body))
  const answers: Json[] = [await (await fetch(url, init)).json()].flat()
  const kept = [requests].flat().map((request) => {
    const { id, ...answer } = answers.find(({ id }) => id === request.id)
    native[cases.nameOfCall(request)] ??= answer
    return { id, ...(native[cases.nameOfCall(request)] as object) }
  })
  return Response.json(Array.isArray(requests) ? kept : kept[0])
}

const transcripts: Transcripts = {}
const questions = cases.questionsOf(at, block, cases.askerOver(upstream, recording, recordingActors(transcripts)))
const lotus: Record<string, unknown> = {}
for (const [name, request] of Object.entries(cases.callsOf(at))) {
  await questions.call(request)
  await questions.withOverride(request)
  await questions.simulate([request])
  lotus[name] = fromLotus(await ask(upstream, 'eth_call', request, block))
}
for (const calls of Object.values(cases.sequencesOf(at))) await questions.simulate(calls)
for (const tracer of [{}, cases.CALL_TRACER, cases.LOG_TRACER, cases.DIFF_TRACER]) await questions.traceBlock(tracer)
for (const question of Object.values(questions.others)) await question()
const { result: init } = await ask(upstream, 'Filecoin.StateReadState', 't01', null)
const stored = async (address: Hex, slot: Hex, at: Hex) =>
  (await ask(upstream, 'eth_getStorageAt', address, slot, at)).result
const { contractAddress } = await chain.receiptOf(hashes.at(-1) as Hex)
const slots = { gas: await stored(at.storesGas, '0x0', block), bit: await stored(contractAddress as Hex, '0x0', block) }

const sent: Record<string, unknown> = {}
const estimates = []
for (const [name, request] of Object.entries(cases.estimatesOf(at))) {
  await questions.estimate(request, cases.HARMLESS)
  estimates.push({ name, request, gas: BigInt((await questions.estimate(request)).result) })
}
for (const { name, request, gas } of estimates) {
  const { status, gasUsed, blockNumber } = await chain.receiptOf(await chain.submit(request, gas))
  const slot = await stored(request.to, '0x0', numberToHex(blockNumber))
  sent[name] = { gas: Number(gas), gasUsed: Number(gasUsed), status, hasStored: Number(slot) > 0 }
}

// The actors' Wasm is other people's program, and stays out.
for (const name of Object.keys(native)) if (/^AGFzbQ/.test((native[name] as Json).result)) delete native[name]
const recorded = { at, block, lotus, native, transcripts, slots, sent, nextId: (init as Json).State.NextID }
writeFileSync(cases.RECORDED_SIMULATIONS, brotliCompressSync(JSON.stringify(recorded)))
