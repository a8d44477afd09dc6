import { execFile } from 'node:child_process'
import { createHash } from 'node:crypto'
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs'
import { createRequire } from 'node:module'
import { extname, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { deserialize, serialize } from 'node:v8'
import { Miniflare, type MiniflareOptions, type WorkerOptions } from 'miniflare'
import { type SettingsInput, variableOf } from '../../../src/settings/index.ts'

Object.assign(process.env, {
  WRANGLER_SEND_METRICS: 'false',
  CLOUDFLARE_CF_FETCH_ENABLED: 'false',
  WRANGLER_HIDE_BANNER: 'true',
})

const pathOf = (relative: string) => fileURLToPath(new URL(relative, import.meta.url))
/** The flags stand for what later dates turn on. */
const HELD_CLOCK = {
  name: 'workerd-held-clock',
  date: '2026-01-28',
  flags: ['perf_hooks', 'tty', 'v8'].map((name) => `enable_nodejs_${name}_module`),
}
const ROOT = pathOf('../../..')
const CACHE = pathOf('../../../node_modules/.cache/fevm-gateway')
const CONFIG = pathOf('../../../wrangler.toml')
const WRANGLER = pathOf('../../../node_modules/wrangler/bin/wrangler.js')

interface Bundle extends Pick<WorkerOptions, 'compatibilityDate' | 'compatibilityFlags' | 'durableObjects'> {
  script: string
  /** The actors that `fevm-gateway actors` has written, if it has been run. */
  wasm: { name: string; contents: Uint8Array }[]
}

/** Another test process, or an earlier run, may have built the same source. */
function cacheFile(): string {
  const hash = createHash('sha256')
  const inputs = ['src', 'actors'].filter((name) => existsSync(join(ROOT, name)))
  const files = inputs.flatMap((name) =>
    readdirSync(join(ROOT, name), { recursive: true }).map((file) => join(name, file)),
  )
  for (const file of [...files.sort(), 'wrangler.toml', 'package-lock.json'])
    if (extname(file)) hash.update(file).update(readFileSync(join(ROOT, file)))
  return join(CACHE, hash.digest('hex'))
}

async function build(): Promise<Bundle> {
  if (existsSync(cacheFile())) return deserialize(readFileSync(cacheFile()))
  mkdirSync(CACHE, { recursive: true })
  const folder = mkdtempSync(join(CACHE, 'build-'))
  try {
    const args = [WRANGLER, 'deploy', '--dry-run', '-c', CONFIG, '--outdir', folder]
    const [{ unstable_getMiniflareWorkerOptions }] = await Promise.all([
      import('wrangler'),
      promisify(execFile)(process.execPath, args, { cwd: ROOT }),
    ])
    const { compatibilityDate, compatibilityFlags, durableObjects } =
      unstable_getMiniflareWorkerOptions(CONFIG).workerOptions
    const names = readdirSync(folder).filter((name) => name.endsWith('.wasm'))
    const wasm = names.map((name) => ({ name, contents: readFileSync(join(folder, name)) }))
    const script = readFileSync(join(folder, 'index.js'), 'utf8')
    const made = { script, wasm, compatibilityDate, compatibilityFlags, durableObjects }
    writeFileSync(join(folder, 'bundle'), serialize(made))
    renameSync(join(folder, 'bundle'), cacheFile())
    return made
  } finally {
    rmSync(folder, { recursive: true })
  }
}

let built: Promise<Bundle> | undefined

/** The very bundle that `wrangler deploy` would upload. */
export function bundle(): Promise<Bundle> {
  built ??= build()
  return built
}

export interface WorkerdOptions {
  settings: SettingsInput
  /** The text of a module that is run in the bundle's place, and may import it as `./worker.js`. */
  wrapper?: string
  miniflare?: Pick<MiniflareOptions, 'inspectorPort' | 'durableObjectsPersist' | 'handleRuntimeStdio'>
  port?: number
  /** Runs a build whose clock is held at the next pending timer, as Cloudflare's is. */
  holdsClock?: boolean
}

/**
 * Runs the built Worker with the bindings of wrangler.toml. The URL is a socket of `workerd serve` on the Worker
 * itself, without the proxies of `wrangler dev`, which hide a client's disconnecting.
 */
export async function startWorkerd({ settings, wrapper, miniflare, port = 0, holdsClock }: WorkerdOptions) {
  const moduleOf = (name: string, contents: string) => ({ type: 'ESModule' as const, path: `/${name}`, contents })
  const { script, wasm, compatibilityDate, compatibilityFlags, durableObjects } = await bundle()
  const actors = wasm.map(({ name, contents }) => ({ type: 'CompiledWasm' as const, path: `/${name}`, contents }))
  const runtime = new Miniflare({
    ...miniflare,
    name: 'fevm-gateway',
    cf: false,
    modulesRoot: '/',
    modules: [...(wrapper ? [moduleOf('wrapper.js', wrapper)] : []), moduleOf('worker.js', script), ...actors],
    compatibilityDate: holdsClock ? HELD_CLOCK.date : compatibilityDate,
    compatibilityFlags: holdsClock ? [...compatibilityFlags, ...HELD_CLOCK.flags] : compatibilityFlags,
    durableObjects,
    bindings: Object.fromEntries(Object.entries(settings).map(([name, value]) => [variableOf(name), String(value)])),
    unsafeDirectSockets: [{ host: '127.0.0.1', port }],
  })
  if (holdsClock) process.env.MINIFLARE_WORKERD_PATH = createRequire(import.meta.url)(HELD_CLOCK.name).default
  const { origin } = await runtime.unsafeGetDirectURL().finally(() => delete process.env.MINIFLARE_WORKERD_PATH)
  return { url: origin, runtime, close: () => runtime.dispose() }
}
