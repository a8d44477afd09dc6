import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync } from 'node:fs'
import { type AddressInfo, createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import type { Activity } from './activity.ts'
import { chainId, ethereumUrl } from './endpoint.ts'
import type { Row } from './rows.ts'

export type Indexer = ReturnType<typeof run> & { name: string; rows(): Promise<Row[]> }

const here = (path: string) => fileURLToPath(new URL(path, import.meta.url))
const socketUrl = ethereumUrl.replace(/^http/, 'ws')

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address() as AddressInfo
  await once(server.close(), 'close')
  return port
}

/** Runs Node in a fresh copy of a project, which is also its home. */
function run(project: string, args: string[], { startBlock, token, watched }: Activity, settings: object) {
  const cwd = mkdtempSync(join(tmpdir(), `${project}-`))
  cpSync(here(project), cwd, { recursive: true })
  symlinkSync(here('../node_modules'), join(cwd, 'node_modules'))
  const SETTINGS = JSON.stringify({ chainId, startBlock, token, watched, ...settings })
  const child = spawn(process.execPath, args, { cwd, env: { HOME: cwd, SETTINGS, PONDER_TELEMETRY_DISABLED: 'true' } })
  const closed = once(child, 'close')
  let output = ''
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (chunk) => (output += chunk))
  return {
    cwd,
    closed,
    output: () => output,
    async stop() {
      child.kill('SIGKILL')
      await closed
      rmSync(cwd, { recursive: true })
    },
  }
}

async function ponder(name: string, activity: Activity, ws?: string): Promise<Indexer> {
  const port = await freePort()
  const command = ['start', '--schema', 'rows', '--hostname', '127.0.0.1', '--port', `${port}`]
  const program = here('../node_modules/.bin/ponder')
  return {
    ...run('ponder', [program, ...command], activity, { rpc: ethereumUrl, ws }),
    name,
    rows: async () => (await fetch(`http://127.0.0.1:${port}/rows`)).json() as Promise<Row[]>,
  }
}

function subsquid(name: string, activity: Activity, settings: { url: string; preferTraceApi: boolean }): Indexer {
  const running = run('subsquid', ['main.js'], activity, settings)
  return { ...running, name, rows: async () => JSON.parse(readFileSync(join(running.cwd, 'rows.json'), 'utf8')) }
}

export const startIndexers = async (activity: Activity) => [
  await ponder('Ponder, polling', activity),
  await ponder('Ponder, subscribed', activity, socketUrl),
  subsquid('Subsquid, polling, debug_trace*', activity, { url: ethereumUrl, preferTraceApi: false }),
  subsquid('Subsquid, subscribed, trace_*', activity, { url: socketUrl, preferTraceApi: true }),
]
