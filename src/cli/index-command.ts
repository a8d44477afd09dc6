import { assembleGateway } from '../app.ts'
import type { Network } from '../chain/context.ts'
import type { Chain } from '../chain/index.ts'
import { FINALITY, type View } from '../chain/view.ts'
import { backfill, epochsIn, type Gaps } from '../indexer/backfill.ts'
import type { Unreadable } from '../indexer/keys.ts'
import { ALL_KINDS, defaultKinds, firstEpochOf, HASH_KINDS, type Kind } from '../indexer/kinds.ts'
import { common, describeRanges, type HeightRange, sizeOf, union, without } from '../indexer/ranges.ts'
import { OPEN_END } from '../indexer/redis/filled.ts'
import type { History } from '../indexer/redis/index.ts'
import { finalHeight } from '../indexer/store.ts'
import { createServerRuntime, openStorage } from '../node/runtime.ts'
import type { RedisClient } from '../store/index.ts'
import { formatDuration, messageOf } from '../support/index.ts'
import type { Command, CommandInput } from './command.ts'
import { readMemory, sampleBytes } from './index-capacity.ts'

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
    const kind = ALL_KINDS.find((known) => known === name)
    if (!kind) throw new Error(`--keys: expected some of ${ALL_KINDS.join(', ')}`)
    return kind
  })
}

interface FillPlan {
  first: number
  /** Undefined for a range that replicas go on extending. */
  last: number | undefined
  kinds: Kind[]
}

function parsePlan({ options: { from, to, keys }, settings }: CommandInput): FillPlan {
  const first = parseEpoch('from', from ?? settings.indexFrom?.toString())
  const last = to === undefined || to === 'latest' ? undefined : parseEpoch('to', to)
  if (last !== undefined && last < first) throw new Error('--from is after --to')
  const kinds = keys === undefined ? defaultKinds(settings) : parseKinds(keys)
  return { first, last, kinds }
}

const isOfHashes = (kind: Kind) => HASH_KINDS.includes(kind)

/** The epochs to cover of a kind. */
function rangeOf(kind: Kind, { first, last }: FillPlan, final: number, network: Network): HeightRange {
  const from = Math.max(first, firstEpochOf(kind, network))
  return [from, Math.max(from - 1, Math.min(last ?? final, final))]
}

const formatBytes = (bytes: number) =>
  bytes < 1e9 ? `${(bytes / 1e6).toFixed(1)} MB` : `${(bytes / 1e9).toFixed(1)} GB`

/** Says how much memory the plan takes, and throws if Redis cannot hold that. */
async function requireRoom(chain: Chain, redis: RedisClient, view: View, whole: Gaps, gaps: Gaps) {
  if (!epochsIn(gaps).length) return
  const [bytesOf, memory] = await Promise.all([sampleBytes(chain, view, gaps), readMemory(redis)])
  console.log(`These epochs will take about ${formatBytes(bytesOf(whole))} of Redis's memory.`)
  if (!memory) return
  const needed = memory.evicts ? bytesOf(whole) : memory.used + bytesOf(gaps)
  if (needed <= memory.limit) return
  const remedy = 'Raise maxmemory, begin at a later epoch, or keep less with --keys logs,eth-hashes,eth-accounts'
  throw new Error(`Redis needs about ${formatBytes(needed)}, and may use ${formatBytes(memory.limit)}. ${remedy}`)
}

/** Records what is whole, and says what that is for each kind. */
async function conclude(
  history: History,
  view: View,
  { last }: FillPlan,
  ranges: Map<Kind, HeightRange>,
  unreadable: Unreadable[],
) {
  for (const [kind, range] of ranges) {
    const covered = await history.coverage(kind, range, view)
    const gaps = without([range], covered)
    const stops = unreadable.filter((stop) => stop.kind === kind)
    if (gaps.some(([, to]) => !stops.some(({ height }) => height === to)))
      throw new Error('Redis lost part of the index while it was filled; give it more memory and run this again')
    for (const part of covered) await history.markFilled(kind, part)
    if (last === undefined) await history.markFilled(kind, [(gaps.at(-1)?.[1] ?? range[0] - 1) + 1, OPEN_END])
    // Hashes that are only noted may expire or be replaced by a re-org, so their epochs must count as a known gap.
    else if (isOfHashes(kind) && !stops.length) await history.markFilled(kind, [range[0], last])
    const extended = last === undefined ? '; running replicas add the rest as it becomes final' : ''
    console.log(`${kind}: ${covered.length ? `epochs ${describeRanges(covered)}` : 'no final epoch yet'}${extended}`)
    for (const { height, error } of stops) console.log(`${kind}: cannot read epoch ${height}: ${messageOf(error)}`)
  }
}

/** Version 0.1 took epochs that were not final, so the hashes at the end of each of its runs may be of a lost branch. */
function unverified(history: History, { last }: FillPlan, range: HeightRange): HeightRange[] {
  const old = history.filledByOldVersion()
  const ends = [...old.map(([, to]) => to), ...(last === undefined ? [] : [last])]
  return common(common(old, [range]), union(ends.map((end) => [end - FINALITY, end])))
}

async function indexRange(chain: Chain, redis: RedisClient, history: History, plan: FillPlan, signal: AbortSignal) {
  const view = await chain.head.refresh()
  const [first, last] = [plan.first, plan.last ?? view.latest.height]
  if (Math.max(first, last) > view.latest.height) throw new Error(`the node's latest epoch is ${view.latest.height}`)

  const [final, network] = [finalHeight(view), await chain.network()]
  const ranges = new Map(plan.kinds.map((kind) => [kind, rangeOf(kind, plan, final, network)]))
  await history.refresh(redis)
  const lacking = new Map<Kind, HeightRange[]>()
  const gaps = new Map<Kind, HeightRange[]>()
  for (const [kind, kept] of ranges) {
    const own = without([kept], await history.coverage(kind, kept, view, true))
    lacking.set(kind, own)
    const notFinal = isOfHashes(kind) ? without([[first, last]], [kept]) : []
    gaps.set(kind, union([...own, ...notFinal, ...(kind === 'hashes' ? unverified(history, plan, kept) : [])]))
  }
  await requireRoom(chain, redis, view, new Map([...ranges].map(([kind, range]) => [kind, [range]])), lacking)
  const total = sizeOf(union([...ranges.values(), ...epochsIn(gaps)]))
  const before = total - sizeOf(epochsIn(gaps))
  const progress = createProgress(total, before, process.stderr)
  const run = { signal, onStep: progress.setLeft }
  const unreadable = await backfill(chain, history, gaps, run).finally(progress.end)
  if (signal.aborted) {
    console.log('Stopped. The same command goes on from here.')
    return 130
  }
  await conclude(history, view, plan, ranges, unreadable)
  // Hashes can be had from any node that has the chain, while many store no events.
  const failure = unreadable.find(({ kind }) => isOfHashes(kind) || !plan.kinds.some(isOfHashes))
  if (failure) throw new Error(`cannot read epoch ${failure.height}: ${messageOf(failure.error)}`)
  if (plan.last !== undefined && last > final)
    console.log(
      `Epochs after ${Math.max(0, final)} are not final, so only their hashes are kept, for 30 days. Leave out --to for the rest.`,
    )
  console.log(`Epochs ${first} to ${last} are indexed: ${total - before} read now, and ${before} before.`)
  if (plan.last === undefined && plan.kinds.some(isOfHashes) && chain.settings.indexFrom === undefined)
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
    const plan = parsePlan(input)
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
      const redis = chain.storage.redis?.bulk
      if (!history || !redis) throw new Error('index needs --redis URL, since that is where the index is kept')
      return await indexRange(chain, redis, history, plan, stopping.signal)
    } finally {
      process.off('SIGINT', stop).off('SIGTERM', stop)
      await gateway.close()
    }
  },
}
