import { assembleGateway } from '../../app.ts'
import {
  describeQuota,
  type FilecoinNode,
  identifyNode,
  NodeError,
  type UpstreamStatus,
  upstreamsOf,
} from '../../filecoin/index.ts'
import type { Services } from '../../methods/method.ts'
import type { Settings } from '../../settings/index.ts'
import { ignore, type Runtime } from '../../support/index.ts'
import { CHECKS, type Examination } from './checks.ts'
import { type Finding, printable, REMEDY, type Section } from './finding.ts'

interface Visit {
  settings: Settings
  runtime: Runtime
  isThorough: boolean
  signal?: AbortSignal
}

const SILENT = { debug: ignore, info: ignore, warn: ignore, error: ignore }
const PROBE_TIMEOUT_MS = 20_000

async function withGateway<T>(upstream: readonly string[], visit: Visit, use: (services: Services) => Promise<T>) {
  const { settings, runtime, signal } = visit
  const own = { ...settings, upstream, redis: undefined, upstreamRetries: 1, upstreamHeavyTimeoutMs: PROBE_TIMEOUT_MS }
  const { services, close } = assembleGateway(own, { runtime: { ...runtime, log: SILENT } })
  signal?.addEventListener('abort', close)
  if (signal?.aborted) await close()
  try {
    return await use(services)
  } finally {
    signal?.removeEventListener('abort', close)
    await close()
  }
}

function leftOut({
  problem,
  problemCode = 'reach',
}: Pick<UpstreamStatus, 'problemCode'> & { problem: string }): Finding {
  const subject = problemCode === 'quota' ? 'Quota' : 'This upstream is left out'
  return { subject, verdict: 'fails', detail: problem, remedy: REMEDY[problemCode] }
}

async function runCheck({ subject, run }: (typeof CHECKS)[number], examination: Examination): Promise<Finding[]> {
  try {
    const outcome = await run(examination)
    return outcome ? [{ subject, ...outcome }] : []
  } catch (error) {
    if (!(error instanceof NodeError)) throw error
    const words = error.said ? `; it says: ${printable(error.said)}` : ''
    return [{ subject, verdict: 'limited', detail: `could not be checked, as ${error.message}${words}` }]
  }
}

function quotaFinding(node: FilecoinNode): Finding[] {
  const quota = node.upstreams()[0]?.budget?.quota
  if (!quota) return []
  const detail = `it allows ${describeQuota(quota)} (${quota.source}), which slows the index and limits wide ranges`
  return [{ subject: 'Quota', verdict: 'limited', detail, remedy: REMEDY.quota }]
}

async function examineNode(
  services: Services,
  name: string,
  { settings, isThorough, signal }: Visit,
): Promise<Section> {
  const { node } = services.chain
  const [head, { params, isForest }] = await Promise.all([node.call('ChainHead'), identifyNode(node.call)])
  const askedAt = performance.now()
  const version = await node.call('Version').catch(ignore)
  const about = [
    version && `${version.Agent ?? 'version'} ${version.Version}`,
    `${params.NetworkName} (chain id ${params.Eip155ChainID})`,
    `epoch ${head.height}`,
    `${Math.ceil(performance.now() - askedAt)} ms away`,
  ]
  const examination = { services, node, head, blockDelay: params.BlockDelaySecs, isForest, settings, isThorough }
  const checks = CHECKS.filter(({ isExtra }) => isThorough || !isExtra)
  const findings: Promise<Finding[]>[] = []
  for (const check of checks) {
    // Under a quota each check waits for room, so that a server's clients come first.
    if (!isThorough) await node.admit({ priority: 'background', ...(signal && { signal }) }, 0)
    findings.push(runCheck(check, examination))
  }
  const found = [...(await Promise.all(findings)).flat(), ...quotaFinding(node)]
  return { name, about: printable(about.filter(Boolean).join(', ')), findings: found }
}

async function examine(given: string, status: UpstreamStatus, visit: Visit): Promise<Section> {
  const { name, problem } = status
  if (problem) return { name, findings: [leftOut({ ...status, problem })] }
  const upstreamQuota = visit.settings.upstreamQuota.filter(
    (entry) => !entry.includes('=') || entry.toLowerCase().startsWith(`${name.split('#')[0]}=`),
  )
  return withGateway([given], { ...visit, settings: { ...visit.settings, upstreamQuota } }, (services) =>
    examineNode(services, name, visit).catch((error) => {
      if (!(error instanceof NodeError)) throw error
      return { name, findings: [leftOut({ ...services.chain.node.upstreams()[0], problem: error.message })] }
    }),
  )
}

/** What one upstream cannot do is no failure while another can. */
function excuse(section: Section, all: Section[]): Section {
  const findings = section.findings.map((finding): Finding => {
    const isAble = ({ subject, verdict }: Finding) => subject === finding.subject && verdict === 'works'
    const other = finding.verdict === 'fails' && all.find(({ findings }) => findings.some(isAble))
    return other ? { ...finding, verdict: 'limited', detail: `${finding.detail}; ${other.name} stands in` } : finding
  })
  return { ...section, findings }
}

/** Probes each upstream by itself, after a look at all together has shown which are down, behind or on another chain. */
export async function examineUpstreams(visit: Visit): Promise<Section[]> {
  const given = upstreamsOf(visit.settings)
  const statuses = await withGateway(given, visit, async ({ chain: { node } }) => {
    await node.call('ChainHead').catch(ignore)
    return node.upstreams()
  })
  const sections = await Promise.all(statuses.map((status, index) => examine(given[index] as string, status, visit)))
  return sections.map((section) => excuse(section, sections))
}
