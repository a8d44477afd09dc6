// The built Worker against the platform's limits, on Linux. Usage: npm run bench -- worker [start] [cpu] [memory] [cost]
import { gzipSync } from 'node:zlib'
import { bundle } from '../../test/support/worker/workerd.ts'
import { costTable } from './cost.ts'
import { cpuTable, startUpMs } from './cpu.ts'
import { memoryTable } from './memory.ts'

async function start() {
  const kilobytes = Math.round(gzipSync((await bundle()).script).length / 1000)
  return `The bundle is ${kilobytes} kB gzipped, and starts in ${(await startUpMs()).toFixed(0)} ms of CPU time.`
}

const PARTS = { start, cpu: cpuTable, memory: memoryTable, cost: costTable }
const asked = process.argv.slice(2)
for (const name of asked.length ? asked : Object.keys(PARTS)) console.log(`${await PARTS[name]()}\n`)
