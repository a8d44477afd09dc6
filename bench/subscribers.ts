// How soon subscribers have a new head. Usage: npm run bench -- subscribers [WS_URL [--upstream WS_URL]] [--sockets N]
// Without a URL it starts a gateway in front of the recorded chain, and times from the moment that the head moves.
// With one it times from the upstream's ChainNotify, or else from the first subscriber's notification.

import { spawn } from 'node:child_process'
import { EventEmitter, once } from 'node:events'
import { createInterface } from 'node:readline'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { parseArgs } from 'node:util'
import { chunk } from 'es-toolkit'
import { WebSocket } from 'ws'
import { span } from '../src/support/index.ts'
import { startReplayNode } from '../test/support/replay-node.ts'
import { bodyOf, call, markdownTable, median } from './client.ts'

/** The recorded epochs from here on include the tipset of 200 transactions. */
const FIRST_HEAD = 16
const WARM_UP_HEADS = 3
const CONNECTS_AT_ONCE = 250
const PAUSE_MS = 300
const NUMBER = '"number":"'

const text = { type: 'string' }
const options = { upstream: text, sockets: { ...text, default: '5000' }, heads: { ...text, default: '20' } }
const { values, positionals } = parseArgs({ options, allowPositionals: true })

async function open(url, method, params) {
  const socket = new WebSocket(url, { skipUTF8Validation: true })
  await once(socket, 'open')
  socket.send(bodyOf(method, params))
  const { error } = JSON.parse((await once(socket, 'message'))[0])
  if (error) throw new Error(error.message)
  return socket
}

/** Emits `head` once every socket has had a block, with the times of the first and the last arrival. */
async function subscribeAll(url, count) {
  const [events, blocks, sockets] = [new EventEmitter(), new Map(), []]
  function receive(data) {
    const at = data.indexOf(NUMBER) + NUMBER.length
    const height = Number.parseInt(data.toString('latin1', at, at + 18), 16)
    if (!blocks.has(height)) blocks.set(height, { height, first: performance.now(), count: 0 })
    if (++blocks.get(height).count === count) events.emit('head', { ...blocks.get(height), last: performance.now() })
  }
  for (const batch of chunk(span(1, count), CONNECTS_AT_ONCE)) {
    const subscribe = async () => (await open(url, 'eth_subscribe', ['newHeads'])).on('message', receive)
    sockets.push(...(await Promise.all(batch.map(subscribe))))
  }
  return { next: async () => (await once(events, 'head'))[0], close: () => sockets.map((socket) => socket.terminate()) }
}

/** `timeHead` gives the times of one head, with `start`. */
async function measure(url, count, timeHead, takeCalls = () => undefined) {
  const subscribers = await subscribeAll(url, count)
  for (const _ of span(1, WARM_UP_HEADS)) await timeHead(subscribers)
  takeCalls()
  const heads = []
  for (const _ of span(1, Number(values.heads))) heads.push(await timeHead(subscribers))
  const calls = takeCalls()
  subscribers.close()
  const [firsts, lasts] = ['first', 'last'].map((edge) => heads.map((head) => head[edge] - head.start))
  const times = [median(firsts), median(lasts), Math.max(...lasts)].map((ms) => ms.toFixed(0))
  return [count, ...times, calls ? Object.values(calls).reduce((sum, n) => sum + n) : '']
}

async function startGateway(upstream) {
  const main = fileURLToPath(new URL('../src/cli/main.ts', import.meta.url))
  const args = [...process.execArgv, main, '--upstream', upstream, '--port', '0', '--log-level', 'error']
  const child = spawn(process.execPath, args, { stdio: ['ignore', 'pipe', 'inherit'] })
  for await (const line of createInterface(child.stdout)) {
    const [url] = /http:\/\/[^/\s]+/.exec(line) ?? []
    if (url) return { url, close: () => child.kill() }
  }
  throw new Error('the gateway did not start')
}

async function onRecording(count) {
  const node = await startReplayNode()
  let height = FIRST_HEAD
  node.setHead(height)
  const gateway = await startGateway(node.url)
  async function timeHead(subscribers) {
    await sleep(PAUSE_MS)
    do height++
    while (!(await isTipset(height)))
    const start = performance.now()
    node.setHead(height)
    return { start, ...(await subscribers.next()) }
  }
  const row = await measure(gateway.url.replace('http', 'ws'), count, timeHead, node.takeCalls)
  gateway.close()
  await node.close()
  return row
}

/** The whole recording, to tell null rounds without adding to the calls that are counted. */
const atlas = positionals.length ? undefined : await startReplayNode()
const isTipset = async (height) =>
  (await call(atlas.url, 'Filecoin.ChainGetTipSetByHeight', height, null)).Height === height

async function onLive(url, count) {
  const notices = []
  const upstream = values.upstream && (await open(values.upstream, 'Filecoin.ChainNotify', []))
  upstream?.on('message', (data) =>
    notices.push({ at: performance.now(), head: JSON.parse(data).params[1].at(-1).Val }),
  )
  async function timeHead(subscribers) {
    const times = await subscribers.next()
    return { ...times, start: notices.find(({ head }) => head.Height > times.height)?.at ?? times.first }
  }
  const row = await measure(url, count, timeHead)
  upstream?.terminate()
  return row
}

const rows = []
for (const count of [1, Number(values.sockets)])
  rows.push(await (atlas ? onRecording(count) : onLive(positionals[0], count)))
await atlas?.close()
console.log(markdownTable(['Sockets', 'First, median ms', 'Last, median ms', 'Last, worst ms', 'Native calls'], rows))
