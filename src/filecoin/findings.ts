import type { Routing } from './declare.ts'
import { NodeError, type NodeFault } from './errors.ts'
import type { Upstream } from './upstream/index.ts'

/** What a node said in place of a result: an error of its own, or an empty result such as null. */
export type NodeOutcome<T> = NodeError | { empty: T }

/** When nodes fail in different ways, the one that says most is passed on. */
const PRECEDENCE: (NodeFault | 'empty')[] = ['empty', 'missing', 'forbidden', 'unsupported', 'refused']

const kindOf = <T>(outcome: NodeOutcome<T>) => (outcome instanceof NodeError ? outcome.fault : 'empty')

/**
 * What the nodes that answered add up to, or undefined if one of those that did not, the `absent`, might know better.
 * Callers turn an empty result or a missing thing into "there is none", which must not rest on an outage.
 */
export function conclude<T>(
  { method, isLookup }: Routing & { method: string },
  outcomes: Map<Upstream, NodeOutcome<T>>,
  absent: Upstream[],
): NodeOutcome<T> | undefined {
  const rank = (outcome: NodeOutcome<T>) => PRECEDENCE.indexOf(kindOf(outcome))
  const [best] = [...outcomes.values()].sort((a, b) => rank(a) - rank(b))
  if (!best) return undefined
  const kind = kindOf(best)
  // If one node said what is missing, an unclassified error from another counts as no answer.
  const said = [...outcomes]
    .filter(([, outcome]) => kind === 'refused' || kindOf(outcome) !== 'refused')
    .map(([node]) => node)
  const able = [...absent, ...outcomes.keys()].filter(
    (node) => !said.includes(node) && !node.capabilities.unsupported(method),
  )
  if (!able.length) return best
  if (kind === 'refused') return undefined
  // Callers have other ways round a method that is not offered, but none round an index.
  if (!isLookup) return kind === 'unsupported' ? best : undefined
  if (kind === 'unsupported' || kind === 'forbidden') {
    return able.some(({ capabilities }) => capabilities.offers(method)) ? undefined : best
  }
  // Trust "not found" unless this node missed data that another had in the last minute.
  return said.some(({ capabilities }) => !capabilities.lastMissAt(method)) ? best : undefined
}
