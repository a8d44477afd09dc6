// What reading a tipset's trace costs, as its gas charges grow. Usage: node --expose-gc --import tsx bench/traces.ts

import { setTimeout } from 'node:timers/promises'
import { readComputation } from '../src/filecoin/trace/reader.ts'
import { toInvocationResult } from '../src/filecoin/trace/schemas.ts'
import { span } from '../src/support/index.ts'
import { scenario } from '../test/support/recording.ts'
import { bytesOf, computation } from '../test/traces/support.ts'
import { markdownTable, median } from './client.ts'

const MB = 1e6
const CHUNK_BYTES = 65_536
const LIST = '"GasCharges":['

const response = computation(scenario.blocks.busy)
const cut = response.indexOf(LIST) + LIST.length
const [start, end] = [bytesOf(response.slice(0, cut)), bytesOf(response.slice(cut))]
const padding = bytesOf('{"Name":"OnSyscall","tg":14000,"cg":14000,"sg":0,"tt":0},'.repeat(17_544))

/** The recorded answer with megabytes of charges added to its first frame. Each chunk is new, as a socket's is. */
async function* answer(megabytes, onChunk) {
  for (const part of [start, ...Array(megabytes).fill(padding), end]) {
    for (let at = 0; at < part.length; at += CHUNK_BYTES) yield part.slice(at, at + CHUNK_BYTES)
    onChunk?.()
  }
}

async function read(body) {
  const invocations = []
  await readComputation(body, (entry) => invocations.push(toInvocationResult(entry)))
  return invocations
}

async function cpuMs(megabytes) {
  const before = process.cpuUsage()
  await read(answer(megabytes))
  const { user, system } = process.cpuUsage(before)
  return (user + system) / 1000
}

function liveBytes() {
  gc()
  gc()
  const { heapUsed, arrayBuffers } = process.memoryUsage()
  return heapUsed + arrayBuffers
}

async function peakMb(megabytes) {
  // What the last run left is let go in a later turn.
  await setTimeout(200, liveBytes())
  const base = liveBytes()
  let peak = base
  await read(answer(megabytes, () => (peak = Math.max(peak, liveBytes()))))
  return (peak - base) / MB
}

for (const _ of span(1, 30)) await cpuMs(0)
const rows = []
for (const megabytes of [0, 27, 97]) {
  const times = []
  for (const _ of span(1, 15)) times.push(await cpuMs(megabytes))
  const size = (start.length + end.length + megabytes * padding.length) / MB
  rows.push([size.toFixed(1), median(times).toFixed(0), (await peakMb(megabytes)).toFixed(1)])
}
console.log(markdownTable(['Answer, MB', 'CPU, ms', 'Most memory held, MB'], rows))
