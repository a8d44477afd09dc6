import { execFile } from 'node:child_process'
import { mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { Miniflare, type MiniflareOptions } from 'miniflare'
import { type SettingsInput, variableOf } from '../../../src/settings/index.ts'

Object.assign(process.env, {
  WRANGLER_SEND_METRICS: 'false',
  CLOUDFLARE_CF_FETCH_ENABLED: 'false',
  WRANGLER_HIDE_BANNER: 'true',
})

const pathOf = (relative: string) => fileURLToPath(new URL(relative, import.meta.url))
const CONFIG = pathOf('../../../wrangler.toml')
const WRANGLER = pathOf('../../../node_modules/wrangler/bin/wrangler.js')

async function build(): Promise<string> {
  const folder = mkdtempSync(join(tmpdir(), 'fevm-worker-'))
  try {
    await promisify(execFile)(process.execPath, [WRANGLER, 'deploy', '--dry-run', '-c', CONFIG, '--outdir', folder])
    return readFileSync(join(folder, 'index.js'), 'utf8')
  } finally {
    rmSync(folder, { recursive: true })
  }
}

let built: Promise<string> | undefined

/** The very bundle that `wrangler deploy` would upload. */
export function bundle(): Promise<string> {
  built ??= build()
  return built
}

export interface WorkerdOptions {
  settings: SettingsInput
  /** The text of a module that is run in the bundle's place, and may import it as `./worker.js`. */
  wrapper?: string
  miniflare?: Pick<MiniflareOptions, 'inspectorPort' | 'durableObjectsPersist' | 'handleRuntimeStdio'>
  port?: number
}

/**
 * Runs the built Worker with the bindings of wrangler.toml. The URL is a socket of `workerd serve` on the Worker
 * itself, without the proxies of `wrangler dev`, which hide a client's disconnecting.
 */
export async function startWorkerd({ settings, wrapper, miniflare, port = 0 }: WorkerdOptions) {
  const { unstable_getMiniflareWorkerOptions } = await import('wrangler')
  const { compatibilityDate, compatibilityFlags, durableObjects } =
    unstable_getMiniflareWorkerOptions(CONFIG).workerOptions
  const moduleOf = (name: string, contents: string) => ({ type: 'ESModule' as const, path: `/${name}`, contents })
  const runtime = new Miniflare({
    ...miniflare,
    name: 'fevm-gateway',
    cf: false,
    modulesRoot: '/',
    modules: [...(wrapper ? [moduleOf('wrapper.js', wrapper)] : []), moduleOf('worker.js', await bundle())],
    compatibilityDate,
    compatibilityFlags,
    durableObjects,
    bindings: Object.fromEntries(Object.entries(settings).map(([name, value]) => [variableOf(name), String(value)])),
    unsafeDirectSockets: [{ host: '127.0.0.1', port }],
  })
  const { origin } = await runtime.unsafeGetDirectURL()
  return { url: origin, runtime, close: () => runtime.dispose() }
}
