// The one entry to the benchmarks, which docs/performance.md describes.

import { spawnSync } from 'node:child_process'
import { fileURLToPath } from 'node:url'

const BENCHMARKS = {
  throughput: ['throughput/main.ts', 'Requests a second of running endpoints, side by side'],
  calls: ['calls/main.ts', 'Calls and estimates that never repeat, beside Lotus'],
  cold: ['cold.ts', 'What the first request for a block costs'],
  blocks: ['blocks.ts', "What tipsets of mainnet's size ask of a node"],
  traces: ['traces.ts', "The reading of a tipset's trace"],
  index: ['index/main.ts', 'The size of the index, and logs over the whole chain'],
  subscribers: ['subscribers.ts', 'How soon subscribers have a new head'],
  idle: ['idle.ts', "An idle process's commands to Redis"],
  growth: ['growth.ts', 'How time and memory grow with the work'],
  load: ['load/main.ts', "Memory and others' waits under overload"],
  worker: ['worker/main.ts', "The Worker's start, CPU time, memory and price"],
  'serve-worker': ['worker/serve.ts', 'Serves the Worker in workerd, as an endpoint for `throughput`'],
}

const [name = '', ...args] = process.argv.slice(2)
if (!Object.hasOwn(BENCHMARKS, name)) {
  const rows = Object.entries(BENCHMARKS).map(([name, [, about]]) => `  ${name.padEnd(14)}${about}`)
  console.error(`Usage: npm run bench -- NAME [options]\n\n${rows.join('\n')}`)
  process.exit(1)
}

const program = fileURLToPath(new URL(BENCHMARKS[name][0], import.meta.url))
const { status } = spawnSync(process.execPath, ['--expose-gc', '--import', 'tsx', program, ...args], {
  stdio: 'inherit',
})
process.exit(status ?? 1)
