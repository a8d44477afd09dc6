import cluster, { type Worker } from 'node:cluster'
import { createSingleFlight } from '../../limits/index.ts'
import { defaultRuntime, ignore, within } from '../../support/index.ts'
import type { Metrics } from '../../web/metrics/index.ts'
import { type Family, merge, render } from '../../web/metrics/meter.ts'

// A scrape reaches any one worker. It asks the primary, which asks them all.

type MetricsMessage =
  | { metrics: 'scrape' }
  | { metrics: 'collect' }
  | { metrics: 'collected'; families: Family[] }
  | { metrics: 'scraped'; text: string }

/** A worker that takes longer is counted as it last reported. */
const COLLECT_MS = 2000

const isNote = (message: object): message is MetricsMessage => 'metrics' in message

export function hostMetrics(): void {
  const reports = new Map<Worker, Family[]>()
  const awaited = new Map<Worker, () => void>()
  const singleFlight = createSingleFlight<string>(defaultRuntime)
  /** The counts of workers that have ended, without which totals would fall and read as a reset. */
  let retired: Family[] = []

  const tell = (worker: Worker, note: MetricsMessage) => worker.send(note, ignore)

  const collect = (worker: Worker) =>
    new Promise<void>((resolve) => {
      awaited.set(worker, resolve)
      tell(worker, { metrics: 'collect' })
    })

  async function scrape() {
    const workers = Object.values(cluster.workers ?? {}).filter((worker): worker is Worker => !!worker?.isConnected())
    await within(COLLECT_MS, Promise.all(workers.map(collect)))
    awaited.clear()
    for (const [worker, families] of reports) {
      if (worker.isConnected()) continue
      reports.delete(worker)
      retired = await merge([retired, families.filter(({ type }) => type !== 'gauge')])
    }
    return render([...reports.values(), retired])
  }

  cluster.on('message', async (worker, note: object) => {
    if (!isNote(note)) return
    if (note.metrics === 'scrape') tell(worker, { metrics: 'scraped', text: await singleFlight('', scrape) })
    if (note.metrics === 'collected') {
      reports.set(worker, note.families)
      awaited.get(worker)?.()
    }
  })
}

/** A worker's metrics, whose text covers every process. */
export function shareMetrics(own: Metrics): Metrics {
  const waiting: ((text: string) => void)[] = []
  const tell = (note: MetricsMessage) => process.send?.(note, undefined, {}, ignore)

  process.on('message', async (note: object) => {
    if (!isNote(note)) return
    if (note.metrics === 'collect') tell({ metrics: 'collected', families: await own.collect() })
    if (note.metrics === 'scraped') waiting.shift()?.(note.text)
  })

  return {
    ...own,
    render: () =>
      new Promise((resolve) => {
        waiting.push(resolve)
        tell({ metrics: 'scrape' })
      }),
  }
}
