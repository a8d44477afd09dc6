import { quantity } from '../../codec/bytes.ts'
import { createTransport, type NodeAnswer, parseEndpoint, readAnswer, TransportError } from '../../filecoin/index.ts'
import { backoffMs, CODE, type Runtime, sleep } from '../../support/index.ts'
import { type Difference, differences, holdsBareLog } from './differences.ts'

const TIMEOUT_MS = 120_000
const RETRIES = 3
const BACKOFF_MS = 200
const MAX_PAUSE_MS = 60_000

export interface EthereumEndpoint {
  name: string
  /** A failure to get an answer comes as an error too. Its words hold none of the URL's secrets. */
  ask(method: string, params: unknown[]): Promise<NodeAnswer>
  close(): void
}

/** An Ethereum JSON-RPC endpoint, named in any form that an upstream may be. */
export function openEndpoint(given: string, runtime: Runtime): EthereumEndpoint {
  const endpoint = parseEndpoint(given)
  const transport = createTransport(endpoint, runtime)
  let lastId = 0

  async function ask(method: string, params: unknown[], attempt = 0): Promise<NodeAnswer> {
    const id = ++lastId
    const request = { id, text: JSON.stringify({ jsonrpc: '2.0', id, method, params }) }
    try {
      const answer = await transport.exchange([request], TIMEOUT_MS, (reply) =>
        readAnswer(reply, { ...request, mayBeBarred: true }),
      )
      return 'error' in answer ? { error: { ...answer.error, message: endpoint.redact(answer.error.message) } } : answer
    } catch (error) {
      if (!(error instanceof TransportError)) throw error
      if (attempt === RETRIES || error.kind === 'timeout') return { error: { code: 0, message: error.message } }
      await sleep(Math.min(error.details.retryAfterMs ?? backoffMs(attempt, BACKOFF_MS, MAX_PAUSE_MS), MAX_PAUSE_MS))
      return ask(method, params, attempt + 1)
    }
  }

  return {
    name: endpoint.name,
    ask,
    close: () => transport.abandon(new TransportError('withheld', 'the comparison is over')),
  }
}

export type Sides = readonly [EthereumEndpoint, EthereumEndpoint]

export interface Comparison {
  height: number
  differences: Difference[]
  /** What one side or both could not give, which is neither agreement nor a difference. */
  skipped: { part: string; reason: string }[]
  /** How many things of each kind both sides gave. */
  counts: Record<string, number>
}

type Pair = [NodeAnswer, NodeAnswer]

const PARTS: Record<string, (block: string) => [method: string, params: unknown[]]> = {
  receipts: (block) => ['eth_getBlockReceipts', [block]],
  logs: (block) => ['eth_getLogs', [{ fromBlock: block, toBlock: block }]],
  traces: (block) => ['trace_block', [block]],
}

const askBoth = ([a, b]: Sides, method: string, params: unknown[]): Promise<Pair> =>
  Promise.all([a.ask(method, params), b.ask(method, params)])

/** Older nodes give the words without the code. */
const isNullRound = (answer: NodeAnswer) =>
  'error' in answer && (answer.error.code === CODE.nullRound || /null round/.test(answer.error.message))

const resultOf = (answer: NodeAnswer) => ('result' in answer ? answer.result : undefined)
const lengthOf = (list: unknown) => (Array.isArray(list) ? list.length : 0)

const reasonIn = (pair: Pair) =>
  pair.flatMap((answer, side) => ('error' in answer ? `${'AB'[side]}: ${answer.error.message}` : [])).join('; ')

/** Compares one block with its transactions, receipts, logs and traces. */
export async function compareBlock(sides: Sides, height: number): Promise<Comparison> {
  const comparison: Comparison = { height, differences: [], skipped: [], counts: {} }
  const block = await askBoth(sides, 'eth_getBlockByNumber', [quantity(height), true])
  if (block.every(isNullRound)) return { ...comparison, counts: { 'null rounds': 1 } }
  if (block.some(isNullRound) && block.some((answer) => 'result' in answer)) {
    const [a, b] = block.map((answer) => (isNullRound(answer) ? 'a null round' : resultOf(answer) && 'a block'))
    return { ...comparison, differences: [{ path: 'block', a, b }] }
  }
  if (reasonIn(block)) return { ...comparison, skipped: [{ part: 'block', reason: reasonIn(block) }] }

  const parts = await Promise.all(
    Object.entries(PARTS).map(
      async ([part, request]) => [part, await askBoth(sides, ...request(quantity(height)))] as const,
    ),
  )
  const answered = parts.filter(([, pair]) => !reasonIn(pair))
  const [inA, inB] = [0, 1].map((side) => answered.some(([, pair]) => holdsBareLog(resultOf(pair[side] as NodeAnswer))))
  for (const [part, pair] of [['block', block] as const, ...parts]) {
    const [a, b] = pair.map(resultOf)
    if (reasonIn(pair)) comparison.skipped.push({ part, reason: reasonIn(pair) })
    else if (!a && !b && part === 'block') comparison.skipped.push({ part, reason: 'neither has it' })
    else {
      // Lotus writes some empty lists as null.
      const [left, right] = part === 'block' ? [a, b] : [a ?? [], b ?? []]
      comparison.differences = comparison.differences.concat(differences(part, left, right, inA !== inB))
      const transactions = lengthOf((a as { transactions?: unknown } | null)?.transactions)
      Object.assign(comparison.counts, part === 'block' ? { blocks: 1, transactions } : { [part]: lengthOf(a) })
    }
  }
  return comparison
}
