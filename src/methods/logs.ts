import { z } from 'zod'
import { NotYetError } from '../chain/resolver.ts'
import { CODE } from '../support/index.ts'
import { type Context, method } from './method.ts'
import { LogFilter } from './params.ts'
import { Log } from './results.ts'

export async function findLogs(filter: z.output<typeof LogFilter>, { chain, index, dialect, task }: Context) {
  const { blockHash, fromBlock = 'latest', toBlock = 'latest', criteria } = filter
  if (!blockHash) {
    const range = await chain.rounds.range(fromBlock, toBlock, Infinity)
    const { view, from, to } = range
    if (to <= view.latest.height) return index.findLogs(range, criteria, dialect, task)
    // The index knows nothing of the head.
    const executed = { view, from, to: view.latest.height }
    const earlier = from <= executed.to ? await index.findLogs(executed, criteria, dialect, task) : []
    return [...earlier, ...(await chain.logs.inRound(await view.at(to), criteria, dialect))]
  }
  const round = await chain.rounds.findBlock({ hash: blockHash }, dialect)
  if (!round) throw new NotYetError(CODE.invalidInput, 'unknown block')
  return chain.logs.inRound(round, criteria, dialect)
}

export const getLogs = method({
  name: 'eth_getLogs',
  aliases: ['Filecoin.EthGetLogs'],
  summary: 'The logs that match a filter, in a range of blocks or in one block by hash.',
  params: { filter: LogFilter },
  result: z.array(Log),
  cost: 10,
  cachePerHead: true,
  handle: ({ filter }, context) => findLogs(filter, context),
})
