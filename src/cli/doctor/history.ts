import { assembleGateway } from '../../app.ts'
import type { View } from '../../chain/view.ts'
import { ALL_KINDS, KINDS, type Kind, kindsInUse } from '../../indexer/kinds.ts'
import { common, describeRanges, type HeightRange, without } from '../../indexer/ranges.ts'
import { dueHeight, type History } from '../../indexer/redis/index.ts'
import { createServerRuntime, openStorage } from '../../node/runtime.ts'
import type { Settings } from '../../settings/index.ts'
import { messageOf } from '../../support/index.ts'
import { type Finding, printable, type Section } from './finding.ts'

const NAME = 'The index in Redis'

async function examineKind(history: History, kind: Kind, view: View, settings: Settings): Promise<Finding[]> {
  const all: HeightRange = [0, view.latest.height]
  const due: HeightRange = [0, dueHeight(view, settings.indexWindow)]
  const covered = await history.coverage(kind, all, view)
  const gaps = without([all], covered)
  const filled = history.filled(kind)
  const { title: subject, source, isEthereumOnly } = KINDS[kind]
  const has = covered.length ? `epochs ${describeRanges(covered)}` : 'no epochs'
  const fill = (from: number) => `Run \`fevm-gateway index --from ${from} --keys ${kind}\`.`

  const lost = common(common(gaps, filled), [due])
  if (lost[0]) {
    const detail = `it has ${has}, and has lost or is behind with ${describeRanges(lost)}`
    return [{ subject, verdict: 'fails', detail, remedy: fill(lost[0][0]) }]
  }
  const extendedFrom = history.extendedFrom(kind)
  if (extendedFrom !== undefined) {
    const detail = `${has}; replicas add the rest as it becomes final`
    if (source !== 'hashes' || settings.indexFrom !== undefined) return [{ subject, verdict: 'works', detail }]
    const remedy = `Set --index-from ${extendedFrom}, or a replica that starts after a flush takes old hashes for unknown.`
    return [{ subject, verdict: 'limited', detail, remedy }]
  }
  const isLeftOut =
    isEthereumOnly ||
    ALL_KINDS.some((own) => own !== kind && KINDS[own].source === source && history.filled(own).length)
  if (!covered.length && (isLeftOut || view.latest.height < settings.indexWindow)) return []
  const detail = `${has}, and nothing extends it`
  return [{ subject, verdict: 'limited', detail, remedy: fill(covered[0]?.[0] ?? 0) }]
}

/** What history covers, by every one of its buckets. No section where there is nothing to say. */
export async function examineHistory(settings: Settings): Promise<Section[]> {
  const runtime = createServerRuntime({ ...settings, logLevel: 'silent' })
  const gateway = assembleGateway(settings, { runtime, storage: openStorage })
  const { chain, index } = gateway.services
  try {
    const { history } = index
    const [view] = await Promise.all([chain.head.current(), history?.refresh()])
    const findings = history
      ? await Promise.all(kindsInUse(settings).map((kind) => examineKind(history, kind, view, settings)))
      : []
    return findings.flat().length ? [{ name: NAME, findings: findings.flat() }] : []
  } catch (error) {
    return [{ name: NAME, findings: [{ subject: 'Coverage', verdict: 'fails', detail: printable(messageOf(error)) }] }]
  } finally {
    await gateway.close()
  }
}
