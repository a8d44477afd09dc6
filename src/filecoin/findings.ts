import type { Steering } from './declare.ts'
import { NodeError, type NodeFault } from './errors.ts'
import type { Upstream } from './upstream/index.ts'

/** What a node said in place of a result: an error of its own, or a blank such as null. */
export type Finding<T> = NodeError | { blank: T }

/** When nodes fail in different ways, the one that says most is passed on. */
const PRECEDENCE: (NodeFault | 'blank')[] = ['blank', 'refused', 'missing', 'forbidden', 'unsupported']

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
  const able = absent.filter(({ abilities }) => !abilities.lack(method))
  if (!able.length) return best
  if (kind === 'refused') return undefined
  // Callers have other ways round a method that is not offered, but none round an index.
  if (!looksUp) return kind === 'unsupported' ? best : undefined
  if (kind === 'unsupported' || kind === 'forbidden') {
    return able.some(({ abilities }) => abilities.offers(method)) ? undefined : best
  }
  // Most lookups that find nothing are for what does not exist, so a node's word holds unless it was found wanting.
  return [...findings.keys()].some(({ abilities }) => !abilities.fellShortAt(method)) ? best : undefined
}
