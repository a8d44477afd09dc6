import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdirSync, renameSync, writeFileSync } from 'node:fs'
import { dirname } from 'node:path'
import { fileURLToPath } from 'node:url'
import { buildSync } from 'esbuild'
import { onTestFinished } from 'vitest'

const pathOf = (relative: string) => fileURLToPath(new URL(`../../${relative}`, import.meta.url))

/** As deep in the checkout as the demo's source is, so that its path to the recording holds. */
const BUNDLE = pathOf('node_modules/.cache/fevm-gateway/main.mjs')
let isBuilt = false

/** One file starts several times sooner than the source does. `npm run check:package` runs the real build. */
function bundle(): string {
  if (isBuilt) return BUNDLE
  const { outputFiles } = buildSync({
    entryPoints: [pathOf('src/cli/main.ts')],
    bundle: true,
    platform: 'node',
    format: 'esm',
    banner: { js: "import { createRequire } from 'node:module'; const require = createRequire(import.meta.url);" },
    write: false,
  })
  // Another test process may be starting it.
  mkdirSync(dirname(BUNDLE), { recursive: true })
  writeFileSync(`${BUNDLE}.${process.pid}`, outputFiles[0].contents)
  renameSync(`${BUNDLE}.${process.pid}`, BUNDLE)
  isBuilt = true
  return BUNDLE
}

/** Starts `fevm-gateway` as a process of its own, which is killed when the current test ends. */
export function spawnCommand(args: string[], variables: Record<string, string> = {}) {
  const child = spawn(process.execPath, [bundle(), ...args], { env: { PATH: process.env.PATH, ...variables } })
  onTestFinished(() => void child.kill('SIGKILL'))
  return child
}

/** The same, with all that it prints on either stream. */
export function runCommand(args: string[], variables?: Record<string, string>) {
  const child = spawnCommand(args, variables)
  let output = ''
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (output += text))
  return { child, output: () => output, ended: once(child, 'close').then(([code]) => ({ code, output })) }
}
