// The gateway under load, with default settings, on each runtime.

import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { createInterface } from 'node:readline'
import { fileURLToPath } from 'node:url'
import { WebSocket } from 'ws'
import { variableOf } from '../../src/settings/index.ts'
import { ignore } from '../../src/support/index.ts'
import { startMeasured, WITHOUT_STORES } from '../worker/process.ts'

const BUILT = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url))

async function startOnNode(settings, { main = BUILT }) {
  const env = Object.fromEntries(Object.entries(settings).map(([name, value]) => [variableOf(name), String(value)]))
  const child = spawn(process.execPath, [main, '--port', '0'], { env, stdio: ['ignore', 'pipe', 'inherit'] })
  process.once('exit', () => child.kill('SIGKILL')).setMaxListeners(0)
  const exited = once(child, 'exit')
  const status = () => ((child.exitCode ?? child.signalCode) ? '' : readFileSync(`/proc/${child.pid}/status`, 'utf8'))
  for await (const line of createInterface(child.stdout)) {
    const [url] = /http:\/\/[^/\s]+/.exec(line) ?? []
    if (!url) continue
    child.stdout.resume()
    return {
      url,
      pid: child.pid,
      peakMb: () => Number(/VmHWM:\s*(\d+)/.exec(status())?.[1] ?? Infinity) / 1024,
      resetPeak: () => writeFileSync(`/proc/${child.pid}/clear_refs`, '5'),
      close: () => child.kill('SIGKILL') && exited,
    }
  }
  throw new Error('the gateway did not start')
}

/** What workerd itself makes a client wait: it answers each post at once, and on a socket only eth_chainId. */
const BARE_WORKER = `import { DurableObject } from 'cloudflare:workers'
const ANSWER = '{"jsonrpc":"2.0","id":1,"result":"0x1"}'
export default {
  async fetch(request, env) {
    if (request.headers.has('upgrade')) return env.FOLLOWER.getByName('').fetch(request)
    await request.arrayBuffer()
    return new Response(ANSWER)
  },
}
export class Follower extends DurableObject {
  fetch() {
    const { 0: client, 1: socket } = new WebSocketPair()
    this.ctx.acceptWebSocket(socket)
    return new Response(null, { status: 101, webSocket: client })
  }
  webSocketMessage(socket, message) {
    if (message.includes?.('eth_chainId')) socket.send(ANSWER)
  }
  webSocketClose() {}
}
export class Shard {}`

const SAMPLE_MS = 100
const COLLECT_ABOVE_MB = 100
const [USAGE, COLLECT, LIVE_USAGE] = [1, 2, 3]

/**
 * Cloudflare limits an isolate's heap and buffers. A local one has no limit, and lets garbage pile up far beyond it.
 * So near the limit its garbage is collected, and the peak is the most that a collection has left, if one was needed.
 */
async function startInWorkerd(settings, { needsObjects, isWatched = true, isBare }) {
  const wrapper = isBare ? BARE_WORKER : needsObjects ? undefined : WITHOUT_STORES
  const worker = await startMeasured({ settings, wrapper, miniflare: { inspectorPort: 0 } })
  const inspector = new WebSocket(new URL('/core:user:fevm-gateway', await worker.runtime.getInspectorURL()))
  await once(inspector, 'open')
  let closing
  let peaks = { [USAGE]: 0, [LIVE_USAGE]: 0 }
  const send = (id) =>
    inspector.send(
      JSON.stringify({ id, method: id === COLLECT ? 'HeapProfiler.collectGarbage' : 'Runtime.getHeapUsage' }),
      ignore,
    )
  inspector.on('message', (message) => {
    const { id, result } = JSON.parse(message)
    if (id === COLLECT) return send(LIVE_USAGE)
    if (!id) return
    const megabytes = (result.usedSize + result.backingStorageSize) / 2 ** 20
    if (id === USAGE && megabytes > COLLECT_ABOVE_MB) return send(COLLECT)
    peaks[id] = Math.max(peaks[id], megabytes)
    setTimeout(send, SAMPLE_MS, USAGE)
  })
  inspector.on('error', ignore).on('close', () => (peaks[LIVE_USAGE] = Infinity))
  if (isWatched) send(USAGE)
  return {
    ...worker,
    close: () => (closing ??= worker.close()),
    hasCollected: () => peaks[LIVE_USAGE] > 0,
    peakMb: () => peaks[LIVE_USAGE] || peaks[USAGE],
    resetPeak: () => (peaks = { [USAGE]: 0, [LIVE_USAGE]: 0 }),
  }
}

/** A gateway that passes its cap is killed, as its container would kill it. */
export const RUNTIMES = {
  node: { start: startOnNode, targetMb: 700, targetWaitMs: 250, capMb: 1024, maxBodyBytes: 5 * 2 ** 20 },
  workerd: { start: startInWorkerd, targetMb: 128, targetWaitMs: 500, capMb: 256, maxBodyBytes: 2 * 2 ** 20 },
}
