// The load test: peak memory, and how long another client waits. It fails if a target is missed. Linux only.
// Usage: npm run bench -- load [--runtime node|workerd] [--only REGEXP] [--seconds 6] [--main FILE] [--bare] [--cold]
// With --lotus NATIVE_URL it adds the loads that need a chain's real actors.

import { fork } from 'node:child_process'
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { parseArgs } from 'node:util'
import { span, within } from '../../src/support/index.ts'
import { bodyOf, call, markdownTable } from '../client.ts'
import { createClient } from './clients.ts'
import { RUNTIMES } from './gateways.ts'
import { LOADS } from './loads.ts'
import { BLOCK_OF_HASH, largestRequests, respelt } from './methods.ts'

/** Ending the work of a client that has hung up must not hold others up either. */
const AFTERMATH_MS = 1500
/** For a load that has to end by itself. */
const MAX_SECONDS = 120
const AT_ONCE = 1000
/** More than the cap. Beyond it the bodies that wait would fill the kernel's buffers, and measure those. */
const MAX_UPLOAD_BYTES = 1.1e9
/** No load may end in these. */
const FAULT = /internal error|dropped|closed with|transaction (not found|NxN)/

const option = (fallback) => ({ type: 'string', default: fallback })
const options = {
  runtime: option('node'),
  only: option(''),
  seconds: option('6'),
  main: { type: 'string' },
  lotus: option(''),
}
const { values } = parseArgs({ options: { ...options, bare: { type: 'boolean' }, cold: { type: 'boolean' } } })
const runtime = RUNTIMES[values.runtime]
const isChosen = (title) => new RegExp(values.only).test(title)

function helper(file) {
  const child = fork(new URL(file, import.meta.url), { serialization: 'advanced' })
  const next = async () => (await once(child, 'message'))[0]
  return { next, ask: (message) => child.send(message) && next(), close: () => child.disconnect() }
}

for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1))
const [nodes, probe] = [helper('nodes.ts'), helper('probe.ts')]
const upstreams = { ...(await nodes.next()), lotus: values.lotus }

async function start({ node = 'synthetic', needsObjects, settings }, isWatched) {
  const all = { upstream: upstreams[node], logLevel: 'error', ...settings }
  const gateway = await runtime.start(all, { main: values.main, needsObjects, isWatched, isBare: values.bare })
  await call(gateway.url, 'eth_blockNumber')
  if (node === 'lotus') await call(gateway.url, 'eth_estimateGas', { data: '0x5a00' })
  else if (node !== 'synthetic') await call(gateway.url, 'eth_getBlockByNumber', BLOCK_OF_HASH, false)
  return gateway
}

/** A client whose load has not ended in time hangs up. */
async function apply(gateway, { run, expects, needsObjects }) {
  const client = createClient(gateway.url)
  const isExpected = (outcome) => outcome === 'answered' || (expects ? expects.test(outcome) : outcome === 'unfinished')
  let peakMb = 0
  function checkCap() {
    if (peakMb > runtime.capMb) return
    peakMb = gateway.peakMb()
    if (peakMb > runtime.capMb) gateway.close()
  }
  gateway.resetPeak()
  const cap = setInterval(checkCap, 50)
  await probe.ask({ url: gateway.url, pid: gateway.pid, usesSocket: needsObjects })
  const startedAt = performance.now()
  const running = run(client, { ...runtime, url: gateway.url, ask: nodes.ask }).catch(() => client.count('unfinished'))
  const isDone = await within(
    1000 * (isExpected('unfinished') ? Number(values.seconds) : MAX_SECONDS),
    running.then(() => true),
  )
  const seconds = (performance.now() - startedAt) / 1000
  client.hangUp()
  await Promise.all([running, sleep(isDone ? 0 : AFTERMATH_MS)])
  const { waitMs, busyMs } = await probe.ask('stop')
  clearInterval(cap)
  checkCap()
  return { peakMb, waitMs, busyMs, seconds, counts: client.outcomes, isExpected }
}

/** A forced collection stalls the gateway, so after one the wait is taken from another run, in which none is forced. */
async function waitWithoutCollections(load) {
  const gateway = await start(load, false)
  return apply(gateway, load).finally(gateway.close)
}

async function measure(gateway, load) {
  const targetWaitMs = load.unboundedIn === values.runtime ? Infinity : runtime.targetWaitMs
  const first = await apply(gateway, load)
  const { peakMb, seconds, counts, isExpected } = first
  const isStalled = first.waitMs > targetWaitMs && peakMb <= runtime.capMb && gateway.hasCollected?.()
  const { waitMs, busyMs } = isStalled ? await gateway.close().then(() => waitWithoutCollections(load)) : first
  const misses = [
    peakMb > runtime.targetMb && 'memory',
    waitMs > targetWaitMs && 'wait',
    ![...counts.keys()].every(isExpected) && 'outcome',
  ].filter(Boolean)
  if (misses.length) process.exitCode = 1
  const outcomes = [...counts].map(([outcome, count]) => `${count} ${outcome}`).join(', ')
  const memory = peakMb > runtime.capMb ? 'killed' : peakMb.toFixed(0)
  const row = [
    load.title,
    memory,
    waitMs.toFixed(0),
    busyMs.toFixed(0),
    seconds.toFixed(1),
    outcomes,
    misses.join(', '),
  ]
  console.error(row.join(' | '))
  return { row, isSpent: isStalled || peakMb > runtime.targetMb || counts.has('unfinished') }
}

const rows = []
for (const load of LOADS.filter(({ title, node }) => isChosen(title) && !values.cold && upstreams[node] !== '')) {
  const gateway = await start(load)
  rows.push((await measure(gateway, load)).row)
  await gateway.close()
}

// Methods share a gateway, for as long as none leaves work behind for the next. With --cold each has a new one, 80 ms
// from its node, and its calls are spelt differently: they wait for the same reads, and then each makes its own answer.
const node = values.cold ? 'distant' : 'recorded'
let shared
for (const [method, params] of largestRequests(runtime.maxBodyBytes)) {
  const body = Buffer.from(bodyOf(method, params))
  const most = Math.min(AT_ONCE, Math.floor(MAX_UPLOAD_BYTES / body.length))
  for (const count of values.cold ? [most] : [1, most]) {
    const title = `${method} × ${count}`
    if (!isChosen(title)) continue
    shared ??= await start({ node })
    const bodies = span(1, count).map((n) => (values.cold ? respelt(body, n) : body))
    const run = ({ post }) => Promise.all(bodies.map((each) => post(each)))
    const { row, isSpent } = await measure(shared, {
      title,
      node,
      run,
      expects: { test: (outcome) => !FAULT.test(outcome) },
    })
    rows.push(row)
    if (isSpent || values.cold) shared = void (await shared.close())
  }
}
await shared?.close()
nodes.close()
probe.close()
console.log(
  markdownTable(['Load', 'Peak MB', "Another's wait, ms", 'Its CPU ms', 'Seconds', 'Outcomes', 'Missed'], rows),
)
