// How time and memory grow with the work, on a synthetic chain. Usage: npm run bench -- growth

import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { chunk } from 'es-toolkit'
import { quantity } from '../src/codec/bytes.ts'
import { span } from '../src/support/index.ts'
import { CONTRACTS, createSyntheticChain } from '../test/support/synthetic-chain.ts'
import { createSyntheticNode } from '../test/support/synthetic-node.ts'
import { bodyOf, call, markdownTable, post } from './client.ts'

const MS_PER_TICK = 10

/** Runs `work` against a new gateway process, and gives its CPU time and what it added to the peak of its memory. */
async function cost(chainOptions, flags, work) {
  const node = await createSyntheticNode(createSyntheticChain(chainOptions)).listen()
  const args = ['dist/cli/main.js', '--upstream', node.url, '--port', '0', '--log-level', 'error', ...flags]
  const child = spawn(process.execPath, args, { stdio: ['ignore', 'pipe', 'inherit'] })
  const [url] = /http:\/\/[^/\s]+/.exec(await once(child.stdout, 'data'))
  const read = (file) => readFileSync(`/proc/${child.pid}/${file}`, 'utf8')
  const usage = () => ({
    ms: read('stat')
      .split(') ')[1]
      .split(' ')
      .slice(11, 13)
      .reduce((sum, ticks) => sum + ticks * MS_PER_TICK, 0),
    mb: /VmHWM:\s*(\d+)/.exec(read('status'))[1] / 1024,
  })
  try {
    await call(url, 'eth_blockNumber')
    const before = usage()
    await work(url)
    const after = usage()
    return { ms: after.ms - before.ms, mb: after.mb - before.mb, peak: after.mb }
  } finally {
    child.kill()
    await node.close()
  }
}

async function crawl(url, epochs, atOnce) {
  for (const heights of chunk(span(1, epochs - 1), atOnce)) {
    const bodies = heights.flatMap((height) => [
      bodyOf('eth_getBlockReceipts', [quantity(height)]),
      bodyOf('eth_getBlockByNumber', [quantity(height), true]),
    ])
    for (const answer of await Promise.all(bodies.map((body) => post(url, body)))) {
      if (!answer.slice(0, 50).includes('"result"')) throw new Error(answer)
    }
  }
}

const NO_INDEX = ['--index-window', '0']
const CASES = {
  'Transactions in each of 10 tipsets': [
    200,
    (transactions) => cost({ epochs: 11, transactions }, NO_INDEX, (url) => crawl(url, 11, 1)),
  ],
  'Epochs of a log range, 10 transactions each': [
    288,
    (epochs) =>
      cost({ epochs: epochs + 1, transactions: 10 }, NO_INDEX, (url) =>
        call(url, 'eth_getLogs', { fromBlock: '0x1', address: CONTRACTS[0] }),
      ),
  ],
}

const rows = []
for (const [title, [size, run]] of Object.entries(CASES)) {
  const [small, large] = [await run(size), await run(size * 10)]
  const both = (name) =>
    `${small[name].toFixed(0)} → ${large[name].toFixed(0)} (${(large[name] / small[name]).toFixed(1)}×)`
  rows.push([title, `${size} → ${size * 10}`, both('ms'), both('mb')])
}
console.log(markdownTable(['Ten times the', 'Size', 'CPU ms', 'Added MB'], rows))

const crawls = []
for (const cacheMb of [64, 256]) {
  const flags = ['--cache-mb', `${cacheMb}`]
  const { peak } = await cost({ epochs: 3000, transactions: 100, logs: 2 }, flags, (url) => crawl(url, 3000, 4))
  crawls.push([cacheMb, peak.toFixed(0), (peak - cacheMb).toFixed(0)])
}
console.log(
  `\n${markdownTable(['Crawl of 300,000 transactions, cache MB', 'Peak resident MB', 'Above the bound'], crawls)}`,
)
