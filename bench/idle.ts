// The commands that a process with no clients sends to Redis in a minute. It takes about three minutes.
// Usage: npm run bench -- idle
import { startServer } from '../src/node/index.ts'
import { sleep } from '../src/support/index.ts'
import { startRedis } from '../test/support/redis.ts'
import { createSyntheticChain } from '../test/support/synthetic-chain.ts'
import { createSyntheticNode } from '../test/support/synthetic-node.ts'
import { markdownTable } from './client.ts'

const EPOCH_MS = 30_000
const WARM_UP_MS = 40_000
const MINUTES = 2

async function measure(upstreamQuota: string, isAdvancing: boolean) {
  const redis = await startRedis()
  const chain = createSyntheticChain({ epochs: 3, transactions: 10 })
  const node = await createSyntheticNode(chain).listen()
  const epochs = setInterval(() => isAdvancing && chain.extend(), EPOCH_MS)
  const server = await startServer({ upstream: node.url, upstreamQuota, redis: redis.url, port: 0, logLevel: 'error' })
  await sleep(WARM_UP_MS)

  const counts = { sent: 0, inScripts: 0 }
  const monitor = await redis.client.monitor()
  monitor.on('monitor', (_time, _args, source) => counts[source === 'lua' ? 'inScripts' : 'sent']++)
  await sleep(MINUTES * 60_000)
  monitor.disconnect()

  clearInterval(epochs)
  await server.close()
  await Promise.all([node.close(), redis.close()])
  const perMinute = Object.values(counts).map((count) => String(Math.round(count / MINUTES)))
  return [upstreamQuota, isAdvancing ? 'Two tipsets a minute' : 'Still', ...perMinute]
}

const runs = [false, true].flatMap((isAdvancing) =>
  ['none', '10000/min', '100/min'].map((quota) => measure(quota, isAdvancing)),
)
console.log(markdownTable(['Quota', 'Chain', 'Sent', 'Run by scripts'], await Promise.all(runs)))
