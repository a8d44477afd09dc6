import { once } from 'node:events'
import type { Command } from '../command.ts'
import { startServer } from '../server.ts'

export const serve: Command = {
  name: 'serve',
  usage: '',
  summary: 'Serve the gateway (the default)',
  async run({ settings }) {
    const demo = settings.demo ? await (await import('../demo/server.ts')).startReplayNode() : undefined
    const server = await startServer(demo ? { ...settings, upstream: demo.url } : settings)
    console.log(`fevm-gateway is serving ${server.url}`)
    await Promise.race([once(process, 'SIGTERM'), once(process, 'SIGINT')])
    await server.close()
    demo?.close()
    return 0
  },
}
