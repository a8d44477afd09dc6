import { type ChildProcess, spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { type AddressInfo, createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { Redis } from 'ioredis'
import { onTestFinished } from 'vitest'
import { describeWith, findProgram } from './machine.ts'

const program = findProgram('redis-server', 'valkey-server')

export const describeWithRedis = describeWith('redis-server', Boolean(program))

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address() as AddressInfo
  await new Promise((resolve) => server.close(resolve))
  return port
}

interface Options {
  /** More lines of redis.conf. */
  config?: string[]
  password?: string
  sentinel?: boolean
}

async function launch(file: string, sentinel: boolean): Promise<ChildProcess> {
  const child = spawn(program as string, [file, ...(sentinel ? ['--sentinel'] : [])], {
    stdio: ['ignore', 'pipe', 'ignore'],
  })
  let output = ''
  await new Promise((resolve, reject) => {
    child.stdout.on('data', (text) => {
      output += text
      if (/Ready to accept connections|Sentinel ID is/.test(output)) resolve(undefined)
    })
    child.once('close', () => reject(new Error(`redis-server did not start:\n${output}`)))
  })
  return child
}

export type TestRedis = Awaited<ReturnType<typeof startRedis>>

/** A real redis-server on the loopback that keeps nothing on disk. The caller closes it. */
export async function startRedis({ config = [], password, sentinel = false }: Options = {}) {
  const port = await freePort()
  const folder = mkdtempSync(join(tmpdir(), 'fevm-redis-'))
  const file = join(folder, 'redis.conf')
  const lines = [`port ${port}`, 'bind 127.0.0.1', `dir "${folder}"`, 'save ""', ...config]
  writeFileSync(file, [...lines, password ? `requirepass "${password}"` : ''].join('\n'))
  let child = await launch(file, sentinel)
  const client = new Redis({
    host: '127.0.0.1',
    port,
    password,
    protocol: 2,
    retryStrategy: () => 20,
    maxRetriesPerRequest: null,
  })
  client.on('error', () => {})

  async function kill() {
    if (child.exitCode === null && child.signalCode === null && child.kill('SIGKILL')) await once(child, 'exit')
  }

  return {
    url: `redis://${password ? `:${encodeURIComponent(password)}@` : ''}127.0.0.1:${port}`,
    port,
    /** For the test's own commands. */
    client,
    kill,
    /** Comes back empty, on the same port. */
    async restart() {
      await kill()
      child = await launch(file, sentinel)
    },
    /** Keeps its connections but answers nothing, until `thaw`. */
    freeze: () => void child.kill('SIGSTOP'),
    thaw: () => void child.kill('SIGCONT'),
    async close() {
      client.disconnect()
      await kill()
      rmSync(folder, { recursive: true, force: true })
    },
  }
}

/** The same, closed when the current test ends. */
export async function useRedis(options?: Options) {
  const redis = await startRedis(options)
  onTestFinished(redis.close)
  return redis
}
