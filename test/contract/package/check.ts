// Installs the package outside the checkout, from its tarball and from a git URL, and uses it as its users would.

import assert from 'node:assert/strict'
import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import type { Readable } from 'node:stream'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { startReplayNode } from '../../support/replay-node.ts'

const CHECKOUT = fileURLToPath(new URL('../../..', import.meta.url))
const NEEDED =
  /^(dist\/(?!worker\/).*\.(js|d\.ts)|package\.json|README\.md|LICENSE|recording\/native\.jsonl\.br|openrpc\/openrpc\.json)$/
const { version } = JSON.parse(readFileSync(join(CHECKOUT, 'package.json'), 'utf8'))
const scratch = mkdtempSync(join(tmpdir(), 'fevm-package-'))

/** Under `npm run`, npm's variables would point a nested npm at the checkout. */
const env = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^(npm_(package|lifecycle|config_(local_)?prefix)|FEVM_GATEWAY_)/.test(name),
  ),
)

const run = (cwd: string, program: string, ...args: string[]) =>
  execFileSync(program, args, { cwd, env, encoding: 'utf8', stdio: ['ignore', 'pipe', 'inherit'] })

/** A repository of the tracked files as they are now, committed or not. */
function snapshot(): string {
  const folder = join(scratch, 'repository')
  for (const file of run(CHECKOUT, 'git', 'ls-files', '-z').split('\0')) {
    if (file && existsSync(join(CHECKOUT, file))) cpSync(join(CHECKOUT, file), join(folder, file))
  }
  run(folder, 'git', 'init', '--quiet')
  run(folder, 'git', 'add', '.')
  run(
    folder,
    'git',
    '-c',
    'user.name=check',
    '-c',
    'user.email=check@example.com',
    'commit',
    '--quiet',
    '-m',
    'Snapshot',
  )
  return folder
}

function pack(repository: string): string {
  symlinkSync(join(CHECKOUT, 'node_modules'), join(repository, 'node_modules'))
  const [{ filename, files, size }] = JSON.parse(run(repository, 'npm', 'pack', '--json', '--foreground-scripts=false'))
  const paths = files.map(({ path }) => path)
  assert.deepEqual(
    paths.filter((path) => !NEEDED.test(path)),
    [],
    'the tarball holds more than is needed',
  )
  assert.ok(files.find(({ path }) => path === 'dist/cli/main.js').mode & 0o100, 'the bin is not executable')
  console.log(`the tarball: ${files.length} files, ${Math.round(size / 1000)} kB`)
  return join(repository, filename)
}

async function urlIn(output: Readable): Promise<string> {
  for await (const line of createInterface(output)) {
    const [url] = /http:\/\/[^/\s]+/.exec(line) ?? []
    if (url) return url
  }
  assert.fail('fevm-gateway ended before it served')
}

async function checkServing(bin: string, ...args: string[]) {
  const server = spawn(bin, [...args, '--port', '0', '--log-level', 'error'], {
    env,
    stdio: ['ignore', 'pipe', 'inherit'],
  })
  const exited = once(server, 'exit')
  try {
    const url = await urlIn(server.stdout)
    const body = JSON.stringify({ jsonrpc: '2.0', id: 1, method: 'eth_getBlockReceipts', params: ['0x20'] })
    const { result } = await (await fetch(url, { method: 'POST', body })).json()
    assert.equal(result.length, 200)
    for (const path of ['/', '/openrpc.json', '/metrics']) assert.equal((await fetch(url + path)).status, 200, path)
  } finally {
    server.kill('SIGTERM')
  }
  assert.deepEqual(await exited, [0, null])
}

function checkLibrary(project: string, upstream: string) {
  const programs = ['consumer.ts', 'released-types.ts']
  for (const name of programs) cpSync(join(CHECKOUT, 'test/contract/package', name), join(project, name))
  const types = ['--types', 'node', '--typeRoots', join(CHECKOUT, 'node_modules/@types')]
  run(project, join(CHECKOUT, 'node_modules/.bin/tsc'), '--strict', '--module', 'nodenext', ...types, ...programs)
  return once(spawn(process.execPath, ['consumer.js', upstream], { cwd: project, env, stdio: 'inherit' }), 'exit')
}

async function checkInstall(name: string, source: string) {
  const project = join(scratch, name)
  mkdirSync(project)
  writeFileSync(join(project, 'package.json'), '{ "type": "module" }')
  run(project, 'npm', 'install', '--prefer-offline', '--no-audit', '--no-fund', source)
  const bin = join(project, 'node_modules/.bin/fevm-gateway')
  assert.equal(
    run(project, bin, '--version').trim(),
    version,
    'VERSION in src/support/index.ts differs from package.json',
  )

  const node = await startReplayNode()
  try {
    await checkServing(bin, '--demo')
    await checkServing(bin, '--upstream', node.url)
    assert.deepEqual(await checkLibrary(project, node.url), [0, null])
  } finally {
    await node.close()
  }
  console.log(`from ${name}: serves a node and --demo, and imports with types`)
}

try {
  const repository = snapshot()
  await checkInstall('tarball', pack(repository))
  await checkInstall('git', `git+${pathToFileURL(repository)}`)
} finally {
  rmSync(scratch, { recursive: true, force: true })
}
