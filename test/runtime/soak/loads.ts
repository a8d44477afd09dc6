import { isDeepStrictEqual } from 'node:util'
import { quantity } from '../../../src/codec/bytes.ts'
import { groupOf, rightAnswer } from '../../support/questions/judge.ts'
import { difference } from '../../support/questions/pattern.ts'
import { exchanges, type Json, type RpcResponse, scenario } from '../../support/recording.ts'
import { startReplayNode } from '../../support/replay-node.ts'
import { CONTRACTS, createSyntheticChain } from '../../support/synthetic-chain.ts'
import { createSyntheticNode } from '../../support/synthetic-node.ts'

export type Random = <T>(choices: readonly T[]) => T

export interface Question {
  method: string
  params: unknown[]
  /** Where a response departs from the right one. */
  judge(response: RpcResponse): string | undefined
}

/** A chain, the nodes that serve it, and questions whose answers are known without the gateway. */
export interface Load {
  name: string
  nodeUrls: string[]
  question(): Question
  close(): Promise<unknown>
}

/** Every recorded question, drawn evenly from its groups, of two full nodes and one behind lotus-gateway. */
export async function recordedLoad(pick: Random): Promise<Load> {
  const nodes = [await startReplayNode(), await startReplayNode({ profile: 'gateway' })]
  // After a lost answer, these two are rightly reported as sent.
  const ambiguous = [scenario.refusals.sameBytesAgain.raw, scenario.refusals.alreadyMined.raw]
  // The recording has no actors, so behind lotus-gateway nothing executes the head, measures every estimate, or runs
  // the call of a built-in actor.
  const isUnrecorded = ({ method, params }: Json) =>
    method === 'eth_estimateGas' || params.includes('pending') || params[0]?.data?.startsWith('0x69f57b60')
  const asked = exchanges().filter((exchange) => !ambiguous.includes(exchange.params[0]) && !isUnrecorded(exchange))
  const groups = new Map<string, ReturnType<typeof exchanges>>()
  for (const exchange of asked) {
    const group = groupOf(exchange.method, exchange.params, exchange.response)
    groups.set(group, [...(groups.get(group) ?? []), exchange])
  }
  const weighted = ['blocks', 'blocks', 'blocks', 'state', 'state', 'state', 'logs', 'traces', 'calls', 'simulation']
  return {
    name: 'recorded',
    nodeUrls: [nodes[0].url, nodes[0].url, nodes[1].url],
    question() {
      const { method, params, response } = pick(groups.get(pick(weighted)))
      return { method, params, judge: (answer) => difference(answer, rightAnswer(method, params, response)) }
    },
    close: () => Promise.all(nodes.map(({ close }) => close())),
  }
}

const EPOCH_MS = 1000
/** No re-org goes this deep. */
const SETTLED = 5
/** Older blocks are found by number only. */
export const INDEX_WINDOW = 300

/** A chain that grows by an epoch a second, with null rounds and re-orgs, so that there is always new work. */
export async function growingLoad(pick: Random): Promise<Load> {
  const chain = createSyntheticChain({ epochs: 1000, transactions: 4, logs: 2, nullEvery: 13, blockDelay: 1 })
  const node = await createSyntheticNode(chain).listen()
  const reorg = () => chain.fork(chain.head().parent, [{}, {}])
  const growths = [reorg, () => chain.extend({ nulls: 1 }), ...Array(10).fill(() => chain.extend())]
  const miner = setInterval(() => pick(growths)(), EPOCH_MS)
  const settled = (depth: number) => pick(chain.executed(chain.head().height - depth, chain.head().height - SETTLED))
  const expecting = (result: unknown) => (response: RpcResponse) => difference(response, { result })
  let highest = 0

  const questions: (() => Question)[] = [
    () => {
      const floor = highest
      function judge({ result }: RpcResponse) {
        if (!(Number(result) >= floor && Number(result) < chain.head().height)) return `${result} after ${floor}`
        highest = Math.max(highest, Number(result))
        return undefined
      }
      return { method: 'eth_blockNumber', params: [], judge }
    },
    () => {
      const tipset = settled(1000)
      const block = { hash: tipset.hash, parentHash: tipset.parent.hash, transactions: chain.hashesOf(tipset) }
      const [method, name] = pick([
        ['eth_getBlockByNumber', quantity(tipset.height)],
        ['eth_getBlockByHash', tipset.hash],
      ])
      return { method, params: [name, false], judge: expecting(block) }
    },
    () => {
      const tipset = settled(INDEX_WINDOW / 2)
      const hash = pick(chain.hashesOf(tipset))
      const logs = chain.logsOf(tipset).filter(({ transactionHash }) => transactionHash === hash)
      return { method: 'eth_getTransactionReceipt', params: [hash], judge: expecting({ blockHash: tipset.hash, logs }) }
    },
    () => {
      const to = settled(700).height
      const [from, address] = [to - pick([0, 0, 1, 1, 3, 3, 5, 10, 20, 120]), pick(CONTRACTS)]
      const topics = pick(chain.logsOf(chain.at(to)).filter((log) => log.address === address)).topics.slice(
        0,
        to - from > 20 ? 2 : 1,
      )
      const matches = (log: Json) =>
        log.address === address && isDeepStrictEqual(log.topics.slice(0, topics.length), topics)
      const logs = chain.executed(from, to).flatMap((tipset) => chain.logsOf(tipset).filter(matches))
      const filter = { fromBlock: quantity(from), toBlock: quantity(to), address, topics }
      return { method: 'eth_getLogs', params: [filter], judge: expecting(logs) }
    },
  ]

  return {
    name: 'growing',
    nodeUrls: [node.url, node.url, node.url],
    question: () => pick(questions)(),
    close() {
      clearInterval(miner)
      return node.close()
    },
  }
}
