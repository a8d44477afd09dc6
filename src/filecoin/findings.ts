import type { Steering } from './declare.ts'
import { NodeError, type NodeFault } from './errors.ts'
import type { Upstream } from './upstream/index.ts'

/** What a node said in place of a result: an error of its own, or a blank such as null. */
export type Finding<T> = NodeError | { blank: T }

/** When nodes fail in different ways, the one that says most is passed on. */
const PRECEDENCE: (NodeFault | 'blank')[] = ['blank', 'missing', 'forbidden', 'unsupported', 'refused']

const kindOf = <T>(finding: Finding<T>) => (finding instanceof NodeError ? finding.fault : 'blank')

/**
 * What the nodes that answered add up to, or undefined if one of those that did not, the `absent`, might know better.
 * Callers turn a blank or a missing thing into "there is none", which must not rest on an outage.
 */
export function conclude<T>(
  { method, looksUp }: Steering & { method: string },
  findings: Map<Upstream, Finding<T>>,
  absent: Upstream[],
): Finding<T> | undefined {
  const rank = (finding: Finding<T>) => PRECEDENCE.indexOf(kindOf(finding))
  const [best] = [...findings.values()].sort((a, b) => rank(a) - rank(b))
  if (!best) return undefined
  const kind = kindOf(best)
  // Beside a node that said what it lacks, one that gave some other error has as good as not answered.
  const said = [...findings]
    .filter(([, finding]) => kind === 'refused' || kindOf(finding) !== 'refused')
    .map(([node]) => node)
  const able = [...absent, ...findings.keys()].filter((node) => !said.includes(node) && !node.abilities.lack(method))
  if (!able.length) return best
  if (kind === 'refused') return undefined
  // Callers have other ways round a method that is not offered, but none round an index.
  if (!looksUp) return kind === 'unsupported' ? best : undefined
  if (kind === 'unsupported' || kind === 'forbidden') {
    return able.some(({ abilities }) => abilities.offers(method)) ? undefined : best
  }
  // Most lookups that find nothing are for what does not exist, so a node's word holds unless it was found wanting.
  return said.some(({ abilities }) => !abilities.fellShortAt(method)) ? best : undefined
}
