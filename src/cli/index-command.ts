import { assembleGateway } from '../app.ts'
import type { Network } from '../chain/context.ts'
import type { Chain } from '../chain/index.ts'
import { backfill, epochsIn, type Unreadable } from '../indexer/backfill.ts'
import { firstEpochOf, KINDS, type Kind, logKindsOf } from '../indexer/keys.ts'
import { describeRanges, type HeightRange, sizeOf, union, without } from '../indexer/ranges.ts'
import { OPEN_END } from '../indexer/redis/filled.ts'
import type { History } from '../indexer/redis/index.ts'
import { finalHeight } from '../indexer/search.ts'
import { createServerRuntime } from '../node/runtime.ts'
import { openStorage } from '../node/storage.ts'
import { formatDuration, messageOf } from '../support/index.ts'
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
    const part = total ? done / total : 1
    const bar = '█'.repeat(Math.floor(BAR_WIDTH * part)).padEnd(BAR_WIDTH, '░')
    const secondsLeft = (((drawnAt - startedAt) / 1000) * (total - done)) / (done - before)
    const left = done > before && done < total ? `, ${formatDuration(secondsLeft)} left` : ''
    const line = `${bar} ${Math.floor(100 * part)}%  ${done}/${total} epochs${left}`
    output.write(output.isTTY ? `\r${line}\x1b[K` : `${line}\n`)
  }

  draw()
  return {
    setLeft(epochs: number): void {
      done = total - epochs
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

function parseKinds(text: string): Kind[] {
  return [...new Set(text.split(/[\s,]+/))].map((name) => {
    const kind = KINDS.find((known) => known === name)
    if (!kind) throw new Error(`--keys: expected some of ${KINDS.join(', ')}`)
    return kind
  })
}

function parseJob({ options: { from, to, keys }, settings }: CommandInput) {
  const first = parseEpoch('from', from ?? settings.indexFrom?.toString())
  const last = to === undefined || to === 'latest' ? undefined : parseEpoch('to', to)
  if (last !== undefined && last < first) throw new Error('--from is after --to')
  const kinds: Kind[] = keys === undefined ? ['hashes', ...logKindsOf(settings), 'accounts'] : parseKinds(keys)
  return { first, last, kinds }
}

type Job = ReturnType<typeof parseJob>

const isOfHashes = (kind: Kind) => kind.endsWith('hashes')

/** The epochs to keep of a kind. Hashes go as far as they are asked to, final or not. */
function rangeOf(kind: Kind, { first, last }: Job, final: number, network: Network): HeightRange {
  const from = Math.max(first, firstEpochOf(kind, network))
  return [from, last !== undefined && isOfHashes(kind) ? last : Math.max(from - 1, Math.min(last ?? final, final))]
}

/** Records what is whole, and says what that is for each kind. */
async function conclude(history: History, { last }: Job, ranges: Map<Kind, HeightRange>, unreadable: Unreadable[]) {
  for (const [kind, range] of ranges) {
    const gaps = await history.missing(kind, range)
    const stops = unreadable.filter((stop) => stop.kind === kind)
    if (gaps.some(([, to]) => !stops.some(({ height }) => height === to)))
      throw new Error('Redis lost part of the index while it was filled; give it more memory and run this again')
    const covered = without([range], gaps)
    for (const part of covered) await history.markFilled(kind, part)
    if (last === undefined) await history.markFilled(kind, [(gaps.at(-1)?.[1] ?? range[0] - 1) + 1, OPEN_END])
    const extended = last === undefined ? '; running replicas add the rest as it becomes final' : ''
    console.log(`${kind}: ${covered.length ? `epochs ${describeRanges(covered)}` : 'no final epoch yet'}${extended}`)
    for (const { height, error } of stops) console.log(`${kind}: cannot read epoch ${height}: ${messageOf(error)}`)
  }
}

async function indexRange(chain: Chain, history: History, job: Job, signal: AbortSignal) {
  const view = await chain.head.refresh()
  const [first, last] = [job.first, job.last ?? view.latest.height]
  if (Math.max(first, last) > view.latest.height) throw new Error(`the node's latest epoch is ${view.latest.height}`)

  const [final, network] = [finalHeight(view), await chain.network()]
  const ranges = new Map(job.kinds.map((kind) => [kind, rangeOf(kind, job, final, network)]))
  const gaps = new Map<Kind, HeightRange[]>()
  for (const [kind, kept] of ranges) {
    const noted = isOfHashes(kind) ? without([[first, last]], [kept]) : []
    gaps.set(kind, [...(await history.missing(kind, kept, true)), ...noted])
  }
  const total = sizeOf(union([...ranges.values(), ...epochsIn(gaps)]))
  const before = total - sizeOf(epochsIn(gaps))
  const progress = createProgress(total, before, process.stderr)
  const run = { signal, final: job.last ?? final, onProgress: progress.setLeft }
  const { transactions, unreadable } = await backfill(chain, history, gaps, run).finally(progress.end)
  if (signal.aborted) {
    console.log('Stopped. The same command goes on from here.')
    return 130
  }
  await conclude(history, job, ranges, unreadable)
  // Hashes can be had from any node that has the chain, while many store no events.
  const failure = unreadable.find(({ kind }) => isOfHashes(kind) || !job.kinds.some(isOfHashes))
  if (failure) throw new Error(`cannot read epoch ${failure.height}: ${messageOf(failure.error)}`)
  if (job.last !== undefined && last > final)
    console.log(
      `Epochs after ${Math.max(0, final)} are not final, so only their hashes are kept. Leave out --to for the rest.`,
    )
  console.log(
    `Epochs ${first} to ${last} are indexed: ${total - before} read now, with ${transactions} transactions, and ${before} before.`,
  )
  if (job.last === undefined && job.kinds.some(isOfHashes) && chain.settings.indexFrom === undefined)
    console.log(`Start replicas with --index-from ${first}, so that a new one notices if Redis has been flushed.`)
  return 0
}

export const index: Command = {
  name: 'index',
  usage: '--from N [--to M] [--keys KINDS]',
  summary: 'Index old hashes, logs and accounts in Redis; resumes where it stopped',
  options: ['from', 'to', 'keys'],
  async run(input) {
    const { settings } = input
    const job = parseJob(input)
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
      return await indexRange(chain, history, job, stopping.signal)
    } finally {
      process.off('SIGINT', stop).off('SIGTERM', stop)
      await gateway.close()
    }
  },
}
