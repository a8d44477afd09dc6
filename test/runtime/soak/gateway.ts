/** A gateway in a process of its own, which reports its memory when asked. */
import { startServer } from '../../../src/node/server.ts'

const server = await startServer(JSON.parse(process.argv[2]))

process.on('message', () => {
  globalThis.gc()
  const { heapUsed, external, rss } = process.memoryUsage()
  process.send({ live: heapUsed + external, rss })
})
process.on('disconnect', () => process.exit())
process.send({ url: server.url })
