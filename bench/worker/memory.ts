import { parse, stringify } from '../../src/cli/demo/wire.ts'
import { quantity } from '../../src/codec/bytes.ts'
import { scenario } from '../../test/support/recording.ts'
import { startReplayNode } from '../../test/support/replay-node.ts'
import { computation } from '../../test/support/traces.ts'
import { call, markdownTable } from '../client.ts'
import { EMPTY_WORKER, startMeasured } from './process.ts'

const ANSWER_BYTES = 100e6
const { busy } = scenario.blocks

const repeated = (items, bytes) =>
  Array(Math.ceil(bytes / stringify(items).length))
    .fill(items)
    .flat()

/** Ways in which a real answer gets large. Neither changes the transactions' traces. */
const SHAPES = {
  "Transactions' gas charges"(entries) {
    for (const { ExecutionTrace: trace } of entries) {
      const free = trace.GasCharges.map((charge) => ({ ...charge, tg: 0, cg: 0, sg: 0 }))
      trace.GasCharges = [...trace.GasCharges, ...repeated(free, ANSWER_BYTES / entries.length)]
    }
  },
  "Cron's calls"(entries) {
    const { ExecutionTrace: cron } = entries.at(-1)
    cron.Subcalls = repeated(cron.Subcalls, ANSWER_BYTES)
  },
}

async function row(title, inflate, emptyMb) {
  const { result } = parse(computation(busy))
  inflate(result.Trace)
  const intercept = (method, [height]) =>
    method === 'Filecoin.StateCompute' && height === busy ? { result } : undefined
  const node = await startReplayNode({ intercept })
  const worker = await startMeasured({ settings: { upstream: node.url } })
  worker.resetPeak()
  const before = worker.cpuMs()
  const traces = await call(worker.url, 'trace_block', quantity(busy))
  const figures = [stringify(result).length / 1e6, traces.length, worker.peakMb() - emptyMb, worker.cpuMs() - before]
  await Promise.all([worker.close(), node.close()])
  return [title, ...figures.map((figure) => figure.toFixed(0))]
}

export async function memoryTable() {
  const empty = await startMeasured({ settings: {}, wrapper: EMPTY_WORKER })
  const emptyMb = empty.memoryMb()
  await empty.close()
  const rows = []
  for (const [title, inflate] of Object.entries(SHAPES)) rows.push(await row(title, inflate, emptyMb))
  return markdownTable(['`StateCompute` made large by', 'Answer MB', 'Traces', 'Peak MB', 'CPU ms'], rows)
}
