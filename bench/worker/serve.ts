// Serves the built Worker in workerd: npm run bench -- serve-worker --upstream URL [--port 8787]
import { once } from 'node:events'
import { parseArgs } from 'node:util'
import { settingsFromVariables } from '../../src/settings/variables.ts'
import { startWorkerd } from '../../test/support/worker/workerd.ts'

const { values } = parseArgs({ options: { upstream: { type: 'string' }, port: { type: 'string', default: '8787' } } })
const settings = { ...settingsFromVariables(process.env), ...(values.upstream && { upstream: values.upstream }) }
const workerd = await startWorkerd({ settings, port: Number(values.port) })
console.log(`fevm-gateway is serving ${workerd.url}`)
await Promise.race([once(process, 'SIGTERM'), once(process, 'SIGINT')])
await workerd.close()
