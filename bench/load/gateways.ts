// The gateway under load, with default settings, on each runtime.

import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { createInterface } from 'node:readline'
import { fileURLToPath } from 'node:url'
import { variableOf } from '../../src/settings/index.ts'
import { EMPTY_WORKER, startMeasured, WITHOUT_STORES } from '../worker/process.ts'

const BUILT = fileURLToPath(new URL('../../dist/node/main.js', import.meta.url))

async function startOnNode(settings, { main = BUILT }) {
  const env = Object.fromEntries(Object.entries(settings).map(([name, value]) => [variableOf(name), String(value)]))
  const child = spawn(process.execPath, [main, '--port', '0'], { env, stdio: ['ignore', 'pipe', 'inherit'] })
  process.once('exit', () => child.kill('SIGKILL')).setMaxListeners(0)
  const exited = once(child, 'exit')
  const status = () => ((child.exitCode ?? child.signalCode) ? '' : readFileSync(`/proc/${child.pid}/status`, 'utf8'))
  for await (const line of createInterface(child.stdout)) {
    const [url] = /http:\S+/.exec(line) ?? []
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

let emptyMb

/** What an empty Worker's process takes is not the isolate's. Nor are the stores, on Cloudflare. */
async function startInWorkerd(settings, { needsObjects }) {
  if (!emptyMb) {
    const empty = await startMeasured({ settings: {}, wrapper: EMPTY_WORKER })
    emptyMb = empty.memoryMb()
    await empty.close()
  }
  const wrapper = needsObjects ? undefined : WITHOUT_STORES
  const worker = await startMeasured({ settings, wrapper })
  return { ...worker, peakMb: () => worker.peakMb() - emptyMb }
}

/** A gateway that passes its cap is killed, as its container would kill it. */
export const RUNTIMES = {
  node: { start: startOnNode, targetMb: 700, capMb: 1024, maxBodyBytes: 5 * 2 ** 20 },
  workerd: { start: startInWorkerd, targetMb: 128, capMb: 1024, maxBodyBytes: 2 * 2 ** 20 },
}
