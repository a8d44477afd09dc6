import cluster, { type Worker } from 'node:cluster'
import { ignore } from '../../support/runtime.ts'
import { createFlights } from '../../support/sharing.ts'
import { within } from '../../support/time.ts'
import { type Family, merge, render } from '../../web/metrics/family.ts'
import type { Metrics } from '../../web/metrics/index.ts'

// A scrape reaches any one member. It asks the primary, which asks them all.

type Note =
  | { metrics: 'scrape' }
  | { metrics: 'collect' }
  | { metrics: 'collected'; families: Family[] }
  | { metrics: 'scraped'; text: string }

/** A member that takes longer is counted as it last reported. */
const COLLECT_MS = 2000

const isNote = (message: object): message is Note => 'metrics' in message

export function hostMetrics(): void {
  const reports = new Map<Worker, Family[]>()
  const awaited = new Map<Worker, () => void>()
  const flight = createFlights<string>({ keepAlive: ignore })
  /** The counts of members that have ended, without which totals would fall and read as a reset. */
  let retired: Family[] = []

  const tell = (member: Worker, note: Note) => member.send(note, ignore)

  const collect = (member: Worker) =>
    new Promise<void>((resolve) => {
      awaited.set(member, resolve)
      tell(member, { metrics: 'collect' })
    })

  async function scrape() {
    const members = Object.values(cluster.workers ?? {}).filter((member): member is Worker => !!member?.isConnected())
    await within(COLLECT_MS, Promise.all(members.map(collect)))
    awaited.clear()
    for (const [member, families] of reports) {
      if (member.isConnected()) continue
      reports.delete(member)
      retired = await merge([retired, families.filter(({ type }) => type !== 'gauge')])
    }
    return render([...reports.values(), retired])
  }

  cluster.on('message', async (member, note: object) => {
    if (!isNote(note)) return
    if (note.metrics === 'scrape') tell(member, { metrics: 'scraped', text: await flight('', scrape) })
    if (note.metrics === 'collected') {
      reports.set(member, note.families)
      awaited.get(member)?.()
    }
  })
}

/** A member's metrics, whose text covers every process. */
export function shareMetrics(own: Metrics): Metrics {
  const waiting: ((text: string) => void)[] = []
  const tell = (note: Note) => process.send?.(note, undefined, {}, ignore)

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
