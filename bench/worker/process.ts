import { readFileSync, writeFileSync } from 'node:fs'
import { startWorkerd } from '../../test/support/worker/workerd.ts'

const read = (pid, file) => readFileSync(`/proc/${pid}/${file}`, 'utf8')

/** The Worker in workerd, with what Linux knows of that process. One runs at a time. */
export async function startMeasured(options) {
  const workerd = await startWorkerd({ ...options, settings: { logLevel: 'error', ...options.settings } })
  const children = read(process.pid, `task/${process.pid}/children`).trim().split(' ')
  const pid = children.findLast((child) => read(child, 'comm').startsWith('workerd'))
  const megabytes = (field) => Number(new RegExp(`${field}:\\s*(\\d+)`).exec(read(pid, 'status'))[1]) / 1024
  return {
    ...workerd,
    pid,
    /** Of the thread that runs JavaScript and serves HTTP. */
    cpuMs: () => Number(read(pid, 'schedstat').split(' ')[0]) / 1e6,
    memoryMb: () => megabytes('RssAnon'),
    resetPeak: () => writeFileSync(`/proc/${pid}/clear_refs`, '5'),
    /** How far the resident size has been above what it is without its heap. */
    peakMb: () => megabytes('VmHWM') - megabytes('RssFile') - megabytes('RssShmem'),
  }
}

export const EMPTY_WORKER = `export default { fetch: () => new Response('') }
export class Follower {}
export class Shard {}`

/**
 * Locally the Cache API and the objects run on the Worker's own thread, while on Cloudflare their time is not the
 * request's. So here they are empty and instant. A GET starts a gateway with empty memory.
 */
export const WITHOUT_STORES = `import worker from './worker.js'
export { Follower, Shard } from './worker.js'
caches.open = async () => ({ match: async () => undefined, put: async () => undefined })
const NOTHING = { kind: 'answer', answer: { covered: [], heights: [], lacking: [] } }
const stub = {
  run: async (operations) => operations.map(() => undefined),
  note: async () => undefined,
  search: async (searches) => searches.map(() => NOTHING),
}
const objects = { getByName: () => stub }
let current
export default {
  fetch(request, env, context) {
    if (!current || request.method === 'GET') current = { ...env, SHARD: objects, FOLLOWER: objects }
    return worker.fetch(request, current, context)
  },
}`
