// Wrangler's build step. It writes the chain's actors if an upstream is set, and never fails the build.

import { spawnSync } from 'node:child_process'
import { existsSync, mkdirSync, writeFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'

const pathOf = (relative) => fileURLToPath(new URL(`../${relative}`, import.meta.url))
const FOLDER = pathOf('actors')
const TIMEOUT_MS = 120_000

/** Secrets, and variables that only Cloudflare holds, cannot be read here. */
async function readVariables() {
  const { unstable_getVarsForDev, unstable_readConfig } = await import('wrangler')
  const config = pathOf('wrangler.toml')
  const bindings = unstable_getVarsForDev(config, undefined, unstable_readConfig({ config }).vars, undefined, true)
  const values = Object.entries(bindings).map(([name, { value }]) => [name, String(value)])
  return { ...Object.fromEntries(values), ...process.env }
}

const env = await readVariables()
if (env.FEVM_GATEWAY_UPSTREAM || env.FEVM_GATEWAY_NETWORK) {
  const args = [pathOf('dist/cli/main.js'), 'actors', '--out', FOLDER]
  const { status } = spawnSync(process.execPath, args, { env, stdio: 'inherit', timeout: TIMEOUT_MS })
  if (status !== 0) console.warn('The actors could not be read. The build goes on with those that it has, if any.')
}
if (!existsSync(`${FOLDER}/index.js`)) {
  mkdirSync(FOLDER, { recursive: true })
  writeFileSync(`${FOLDER}/index.js`, 'export default {}\n')
}
