// What a cold trace_block costs the gateway, beside JSON.parse of the node's answer.
// Usage: npm run bench -- traces [NATIVE_URL HEIGHT…]
// Without a node it serves the recorded tipset of 200 transactions, with a cron of mainnet's size and of ten times that.

import { fork } from 'node:child_process'
import { once } from 'node:events'
import { createGateway } from '../src/app.ts'
import { createLotus, RECORDING } from '../src/cli/demo/index.ts'
import { loadRecording } from '../src/cli/demo/recording.ts'
import { serveLotus } from '../src/cli/demo/server.ts'
import { createTipsets } from '../src/cli/demo/tipsets.ts'
import { parse, result } from '../src/cli/demo/wire.ts'
import { quantity } from '../src/codec/bytes.ts'
import { createServerRuntime, openStorage } from '../src/node/runtime.ts'
import { replyToText } from '../src/rpc/reply.ts'
import { resolveSettings } from '../src/settings/index.ts'
import { ignore, span } from '../src/support/index.ts'
import { scenario } from '../test/support/recording.ts'
import { bodyOf, call, markdownTable, median, post } from './client.ts'

const MB = 1e6
const RUNS = 9
const WARM_UP_RUNS = 6
/** On mainnet, cron is about 250 calls of 45 kB each. */
const CRON_CALLS = [250, 2500]
const CHARGES_IN_CALL = 750

/** Serves the recording, with calls added to the last cron of its busy tipset. */
async function serve(cronCalls) {
  const recording = loadRecording(RECORDING)
  const tipsets = createTipsets(recording, ignore)
  const lotus = createLotus(recording, tipsets)
  let padded
  function pad(answer) {
    const { result: computation } = parse(`{${answer}}`)
    const cron = computation.Trace.at(-1).ExecutionTrace
    const GasCharges = span(1, CHARGES_IN_CALL).map((at) => cron.GasCharges[at % cron.GasCharges.length])
    cron.Subcalls = Array(cronCalls).fill({ ...cron, GasCharges, Subcalls: null })
    return result(computation)
  }
  async function answer(method, params) {
    if (method !== 'Filecoin.StateCompute') return lotus.answer(method, params)
    padded ??= pad(lotus.answer(method, params))
    return padded
  }
  process.send((await serveLotus({ answer, head: tipsets.head, onHeadChange: () => ignore })).url)
}

async function cpuMs(work) {
  gc()
  const before = process.cpuUsage()
  await work()
  const { user, system } = process.cpuUsage(before)
  return (user + system) / 1000
}

function liveBytes() {
  gc()
  const { heapUsed, arrayBuffers } = process.memoryUsage()
  return heapUsed + arrayBuffers
}

/** A new gateway that knows the head and nothing else. `onChunk` is called as the node's answers arrive. */
async function withGateway(upstream, use, onChunk) {
  const settings = resolveSettings({ upstream, logLevel: 'silent', pollMs: 600_000, indexWindow: 0 })
  const runtime = createServerRuntime(settings)
  async function* watched(body) {
    for await (const chunk of body) {
      yield chunk
      onChunk(chunk)
    }
  }
  async function fetch(url, init) {
    const reply = await runtime.fetch(url, init)
    return onChunk ? { ...reply, body: watched(reply.body) } : reply
  }
  const gateway = createGateway(settings, { runtime: { ...runtime, fetch }, storage: openStorage })
  async function ask(method, ...params) {
    const reply = await gateway.rpc.answer(bodyOf(method, params), { dialect: 'filecoin', client: 'bench' })
    const text = replyToText(reply)
    if (!text.slice(0, 40).includes('"result"')) throw new Error(`${method} gave ${text.slice(0, 200)}`)
  }
  try {
    await ask('eth_blockNumber')
    return await use(ask)
  } finally {
    await gateway.close()
  }
}

/** The most that is held while the trace arrives, sampled after each megabyte. */
async function peakMb(upstream, block) {
  let [peak, unseen] = [0, 0]
  function sample({ length }) {
    unseen += length
    if (unseen > MB) [peak, unseen] = [Math.max(peak, liveBytes()), 0]
  }
  async function trace(ask) {
    await ask('eth_getBlockByNumber', block, true)
    const base = liveBytes()
    peak = base
    await ask('trace_block', block)
    return (peak - base) / MB
  }
  return withGateway(upstream, trace, sample)
}

async function measure(upstream, height) {
  const block = quantity(height)
  const { Cids } = await call(upstream, 'Filecoin.ChainGetTipSetByHeight', height, null)
  const text = await post(upstream, bodyOf('Filecoin.StateCompute', [height, [], Cids]))
  const runs = []
  for (const _ of span(1, WARM_UP_RUNS + RUNS)) {
    const parsing = await cpuMs(() => JSON.parse(text))
    const costs = await withGateway(upstream, async (ask) => [
      await cpuMs(() => ask('eth_getBlockByNumber', block, true)),
      await cpuMs(() => ask('trace_block', block)),
    ])
    runs.push([parsing, ...costs])
  }
  const [parsing, reading, tracing] = [0, 1, 2].map((at) => median(runs.slice(-RUNS).map((run) => run[at])))
  const times = [parsing, reading, tracing].map((ms) => ms.toFixed(0))
  const ratios = [tracing, reading + tracing].map((ms) => (ms / parsing).toFixed(2))
  return [(text.length / MB).toFixed(1), ...times, ...ratios, (await peakMb(upstream, block)).toFixed(1)]
}

async function measureRecorded(cronCalls) {
  const child = fork(import.meta.filename, [String(cronCalls)])
  try {
    return await measure((await once(child, 'message'))[0], scenario.blocks.busy)
  } finally {
    child.kill()
  }
}

async function report([url, ...heights]) {
  const rows = []
  for (const height of heights) rows.push(await measure(url, Number(height)))
  if (!url) for (const cronCalls of CRON_CALLS) rows.push(await measureRecorded(cronCalls))
  const header = ['Trace, MB', 'JSON.parse, ms', 'The block, ms', 'Its traces, ms', 'Traces / parse', 'Both / parse']
  console.log(markdownTable([...header, 'Most memory held, MB'], rows))
}

await (process.send ? serve(Number(process.argv[2])) : report(process.argv.slice(2)))
