import { assembleGateway } from '../app.ts'
import type { Chain } from '../chain/index.ts'
import { backfill } from '../index/backfill.ts'
import { createHashReader } from '../index/hash-reader.ts'
import { createPace } from '../index/pace.ts'
import { type HeightRange, sizeOf } from '../index/ranges.ts'
import type { History } from '../index/redis/index.ts'
import { createServerRuntime } from '../node/runtime.ts'
import { openStorage } from '../node/storage.ts'
import { formatDuration } from '../support/index.ts'
import type { Command, CommandInput } from './command.ts'

const BAR_WIDTH = 30
/** Where a line cannot be redrawn, each is a new one. */
const LINE_EVERY_MS = 5000

interface Output {
  isTTY?: boolean
  write(text: string): unknown
}

/** A progress bar over `total` epochs, of which `before` were done in earlier runs. */
export function createProgress(total: number, before: number, output: Output) {
  const startedAt = Date.now()
  let done = before
  let drawnAt = startedAt

  function draw() {
    drawnAt = Date.now()
    const bar = '█'.repeat(Math.floor((BAR_WIDTH * done) / total)).padEnd(BAR_WIDTH, '░')
    const secondsLeft = (((drawnAt - startedAt) / 1000) * (total - done)) / (done - before)
    const left = done > before && done < total ? `, ${formatDuration(secondsLeft)} left` : ''
    const line = `${bar} ${Math.floor((100 * done) / total)}%  ${done}/${total} epochs${left}`
    output.write(output.isTTY ? `\r${line}\x1b[K` : `${line}\n`)
  }

  draw()
  return {
    advance(epochs: number): void {
      done += epochs
      if (output.isTTY || done === total || Date.now() - drawnAt >= LINE_EVERY_MS) draw()
    },
    end(): void {
      if (output.isTTY) output.write('\n')
    },
  }
}

function parseEpoch(name: string, text: string | undefined): number {
  if (!text || !/^(\d{1,10}|0x[\da-f]{1,8})$/i.test(text))
    throw new Error(`--${name}: expected an epoch, such as 2683348`)
  return Number(text)
}

function parseRange({ from, to }: CommandInput['options']) {
  const first = parseEpoch('from', from)
  const last = to === undefined || to === 'latest' ? undefined : parseEpoch('to', to)
  if (last !== undefined && last < first) throw new Error('--from is after --to')
  return { first, last }
}

async function indexRange(
  chain: Chain,
  history: History,
  { first, last }: ReturnType<typeof parseRange>,
  signal: AbortSignal,
) {
  const view = await chain.head.refresh()
  const range: HeightRange = [first, last ?? view.latest.height]
  if (Math.max(...range) > view.latest.height) throw new Error(`the node's latest epoch is ${view.latest.height}`)

  const gaps = await history.missing(range)
  const total = sizeOf([range])
  const before = total - sizeOf(gaps)
  const progress = createProgress(total, before, process.stderr)
  const readHashes = createHashReader(chain)
  const source = {
    hashesAt: async (height: number) => readHashes(await view.at(height)),
    pace: createPace(chain.settings, chain.node),
    isPaused: () => chain.node.pauseMs() > 0,
    onProgress: progress.advance,
  }
  const transactions = await backfill(history, gaps, source, signal).finally(progress.end)
  if (signal.aborted) {
    console.log('Stopped. The same command goes on from here.')
    return 130
  }
  if (gaps.length && (await history.missing(range)).length)
    throw new Error('Redis lost part of the index while it was filled; give it more memory and run this again')
  await history.markFilled(range)
  console.log(
    `Epochs ${range[0]} to ${range[1]} are indexed: ${total - before} read now, with ${transactions} transactions, and ${before} before.`,
  )
  return 0
}

export const index: Command = {
  name: 'index',
  usage: '--from N [--to M]',
  summary: 'Index old transactions by hash in Redis; resumes where it stopped',
  options: ['from', 'to'],
  async run({ settings, options }) {
    const range = parseRange(options)
    const gateway = assembleGateway(settings, {
      runtime: createServerRuntime(settings),
      storage(...args) {
        // Old history would only crowd the shared cache.
        const { shared: _, ...storage } = openStorage(...args)
        return storage
      },
    })
    const {
      chain,
      index: { history },
    } = gateway.services
    const stopping = new AbortController()
    const stop = () => stopping.abort()
    process.once('SIGINT', stop).once('SIGTERM', stop)
    try {
      if (!history) throw new Error('index needs --redis URL, since that is where the index is kept')
      return await indexRange(chain, history, range, stopping.signal)
    } finally {
      process.off('SIGINT', stop).off('SIGTERM', stop)
      await gateway.close()
    }
  },
}
