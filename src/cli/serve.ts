import { METHODS } from '../app.ts'
import { DEMO_ADVICE } from '../filecoin/index.ts'
import { isClusterWorker, serveAsClusterWorker, startCluster } from '../node/cluster.ts'
import {
  disablePretenuring,
  holdHeapNear,
  keepFvmWarm,
  reloadOnHangUp,
  stopSignal,
  withKeysRead,
} from '../node/process.ts'
import { createLogger } from '../node/runtime.ts'
import { listen } from '../node/server.ts'
import { requiresKey } from '../rpc/auth.ts'
import { readKeys } from '../rpc/keys.ts'
import type { Settings } from '../settings/index.ts'
import { DEMO_REQUESTS } from '../web/page/demo.ts'
import type { Command } from './command.ts'
import { logCheckup } from './doctor/index.ts'

const isLoopback = (url: string) => /^http:\/\/(127\.|\[::1\]|\[::ffff:127\.)/.test(url)

function describeGuards(url: string, settings: Settings): string {
  const { rateLimit } = settings
  const count = readKeys(settings, METHODS).size
  const keys = count ? `on (${count} ${count === 1 ? 'key' : 'keys'})` : 'off'
  const guards = `API keys: ${keys}. Rate limit: ${rateLimit ? `a cost of ${rateLimit} a minute` : 'off'}.`
  if (count || rateLimit || isLoopback(url)) return guards
  return `${guards}\nWARNING: anyone who can reach this address may use it without limit. Set --api-keys or --rate-limit.`
}

export function banner(url: string, settings: Settings): string {
  const { demo } = settings
  const chain = demo ? 'a RECORDING of a private Filecoin chain, which does not advance' : 'Filecoin'
  const key = requiresKey(settings) ? " -H 'authorization: Bearer YOUR_KEY'" : ''
  const curl = (method: string, params: unknown[]) =>
    `curl ${url}/ethereum${key} -d '${JSON.stringify({ jsonrpc: '2.0', id: 1, method, params })}'`
  const more = DEMO_REQUESTS.slice(1).map(({ title, method, params }) => `${title}:\n  ${curl(method, params)}\n`)
  return `fevm-gateway is serving ${chain}

  ${url}/ethereum   for wallets, libraries and most tools, over HTTP or WebSocket
  ${url}            for software that is set up for Lotus; in a browser, a status page

${describeGuards(url, settings)}

Try: ${curl('eth_getBlockByNumber', ['latest', false])}
${demo ? `${more.join('')}\n${DEMO_ADVICE}\n` : ''}`
}

async function startDemo({ upstream, network }: Settings) {
  if (upstream.length || network)
    throw new Error('--demo serves a recording, and takes neither --upstream nor --network')
  const { startDemoNode } = await import('./demo/index.ts')
  return startDemoNode()
}

async function serveUntilStopped(given: Settings) {
  const log = createLogger(given)
  const stopped = stopSignal(given)
  const keyed = withKeysRead(given)
  const demoNode = given.demo ? await startDemo(given) : undefined
  const settings = demoNode ? { ...keyed, upstream: [demoNode.url] } : keyed
  const own = settings.processes > 1 ? undefined : await listen(settings, { log })
  const server = own ?? (await startCluster(settings, log))
  if (given.keysFile) reloadOnHangUp(given.keysFile, server.replaceKeys, log)
  if (own && !demoNode) keepFvmWarm(own.gateway.services)
  console.log(banner(server.url, settings))
  const checkup = new AbortController()
  if (!demoNode) void logCheckup(settings, log, checkup.signal)
  log.info({ signal: await stopped }, 'finishing the requests under way')
  checkup.abort()
  await server.close()
  await demoNode?.close()
}

export const serve: Command = {
  name: 'serve',
  usage: '',
  summary: 'Serve the gateway (the default)',
  async run({ settings }) {
    disablePretenuring()
    holdHeapNear(settings.cacheMb)
    await (isClusterWorker() ? serveAsClusterWorker(settings) : serveUntilStopped(settings))
    return 0
  },
}
