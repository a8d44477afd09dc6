import { isClusterWorker, serveAsClusterWorker, startCluster } from '../node/cluster/index.ts'
import { holdHeapNear, stopSignal } from '../node/process.ts'
import { createLogger } from '../node/runtime.ts'
import { listen } from '../node/server.ts'
import type { Settings } from '../settings/index.ts'
import type { Command } from './command.ts'
import { logCheckup } from './doctor/index.ts'

const isLoopback = (url: string) => /^http:\/\/(127\.|\[::1\]|\[::ffff:127\.)/.test(url)

function describeGuards(url: string, { apiKeys, rateLimit }: Settings): string {
  const count = new Set(apiKeys).size
  const keys = count ? `on (${count} ${count === 1 ? 'key' : 'keys'})` : 'off'
  const guards = `API keys: ${keys}. Rate limit: ${rateLimit ? `a cost of ${rateLimit} a minute` : 'off'}.`
  if (count || rateLimit || isLoopback(url)) return guards
  return `${guards}\nWARNING: anyone who can reach this address may use it without limit. Set --api-keys or --rate-limit.`
}

export function banner(url: string, settings: Settings): string {
  const { demo, apiKeys } = settings
  const chain = demo ? 'a RECORDING of a private Filecoin chain, which does not advance' : 'Filecoin'
  const key = apiKeys.length ? " -H 'authorization: Bearer YOUR_KEY'" : ''
  return `fevm-gateway is serving ${chain}

  ${url}            JSON-RPC over HTTP and WebSocket, and a status page
  ${url}/ethereum   the same, for tools that know nothing of null rounds

${describeGuards(url, settings)}

Try: curl ${url}${key} -d '{"jsonrpc":"2.0","id":1,"method":"eth_getBlockByNumber","params":["latest",false]}'
`
}

async function startDemo({ upstream, network }: Settings) {
  if (upstream.length || network)
    throw new Error('--demo serves a recording, and takes neither --upstream nor --network')
  const { startDemoNode } = await import('./demo/index.ts')
  return startDemoNode()
}

async function serveUntilStopped(given: Settings) {
  const log = createLogger(given)
  const stopped = stopSignal()
  const demoNode = given.demo ? await startDemo(given) : undefined
  const settings = demoNode ? { ...given, upstream: [demoNode.url] } : given
  const server = await (settings.processes > 1 ? startCluster(settings, log) : listen(settings, { log }))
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
    holdHeapNear(settings.cacheMb)
    await (isClusterWorker() ? serveAsClusterWorker() : serveUntilStopped(settings))
    return 0
  },
}
