import { execFile } from 'node:child_process'
import { mkdtemp, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'

const SCRIPT = fileURLToPath(new URL('requests.lua', import.meta.url))

async function wrk(url, args, { connections, seconds }) {
  const flags = ['-t1', `-c${connections}`, `-d${seconds}s`, '--timeout', '30s', '-s', SCRIPT]
  const { stdout } = await promisify(execFile)('wrk', [...flags, url, '--', ...args]).catch((error) => {
    throw error.code === 'ENOENT'
      ? new Error('the benchmark needs wrk: apt-get install wrk, or brew install wrk')
      : error
  })
  const [requests, microseconds, bytes, errors] = /RESULT (.*)/.exec(stdout)[1].split(' ').map(Number)
  if (errors) throw new Error(`${url} failed ${errors} requests`)
  if (!requests) throw new Error(`${url} answered nothing in ${seconds} s; raise --seconds`)
  return { rate: requests / (microseconds / 1e6), bytesEach: bytes / requests }
}

/** Requests a second. Several URLs are replicas, which are loaded at the same time and summed. */
export async function measure(urls, bodies, { changing, answerBytes, connections, seconds }) {
  const folder = await mkdtemp(join(tmpdir(), 'fevm-bench-'))
  try {
    const file = join(folder, 'bodies')
    await writeFile(file, bodies.join('\n'))
    const share = { connections: Math.ceil(connections / urls.length), seconds }
    const runs = await Promise.all(urls.map((url) => wrk(url, [file, changing ? 'changing' : 'same'], share)))
    // JSON-RPC errors come with HTTP 200, so it is their size that gives them away.
    if (runs.some(({ bytesEach }) => bytesEach < answerBytes * 0.9))
      throw new Error(`${urls} gave short answers under load`)
    return runs.reduce((sum, { rate }) => sum + rate, 0)
  } finally {
    await rm(folder, { recursive: true })
  }
}
