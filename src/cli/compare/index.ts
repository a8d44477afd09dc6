import { assembleGateway } from '../../app.ts'
import { hasMessages } from '../../codec/tipset.ts'
import { FvmUnsupported } from '../../fvm/index.ts'
import { BACKGROUND } from '../../limits/index.ts'
import { createThreadRunner } from '../../node/fvm-threads.ts'
import { createServerRuntime } from '../../node/runtime.ts'
import { messageOf, type Runtime, span } from '../../support/index.ts'
import type { Command, CommandInput } from '../command.ts'
import { printable } from '../doctor/finding.ts'
import { type Comparison, compareBlock, type EthereumEndpoint, openEndpoint, type Sides } from './blocks.ts'

const DEFAULT_BLOCKS = 100

const EXIT = { same: 0, different: 1, incomplete: 2 }

function parseHeight(name: string, text: string | undefined) {
  if (text === undefined || text === 'latest') return undefined
  if (!/^(\d{1,10}|0x[\da-f]{1,8})$/i.test(text)) throw new Error(`--${name}: expected a block number, such as 2683348`)
  return Number(text)
}

/** The blocks that --from and --to name. They are checked before `readLatest` asks anyone. */
async function chooseRange(options: CommandInput['options'], readLatest: () => Promise<number>) {
  const [first, last] = [parseHeight('from', options.from), parseHeight('to', options.to)]
  const latest = await readLatest()
  const to = last ?? latest
  const from = first ?? (options.from ? latest : Math.max(0, to - DEFAULT_BLOCKS + 1))
  if (Math.max(from, to) > latest) throw new Error(`the latest block that can be compared is ${latest}`)
  if (from > to) throw new Error('--from is after --to')
  return { from, to }
}

/** Runs blocks in the gateway's FVM, and compares each message's exit code, gas and return data with its receipt. */
async function compareWithReceipts({ settings, options }: CommandInput): Promise<number> {
  const gateway = assembleGateway(
    { ...settings, redis: undefined },
    { runtime: createServerRuntime(settings), fvm: () => createThreadRunner() },
  )
  const { chain, calls } = gateway.services
  const skipped = new Map<string, number>()
  const skip = (reason: string) => skipped.set(reason, (skipped.get(reason) ?? 0) + 1)
  let [exact, different] = [0, 0]

  async function replay(height: number) {
    await chain.node.admit(BACKGROUND)
    const round = await chain.rounds.get(height)
    for (const message of hasMessages(round) ? await calls.replay(round, BACKGROUND) : []) {
      if (message.kind === 'exact') exact++
      else if (message.kind === 'skipped') skip(`messages, as each ${message.reason}`)
      else {
        different++
        console.log(`${height}  ${message.cid} ${message.reason}`)
      }
    }
  }

  try {
    const { from, to } = await chooseRange(options, async () => (await chain.rounds.get('latest')).height)
    console.log(`The gateway's FVM against the receipts of blocks ${from} to ${to}.`)
    for (let height = from; height <= to && !different; height++) {
      await replay(height).catch((error: unknown) => {
        if (!(error instanceof FvmUnsupported)) throw error
        skip(`blocks, as the FVM ${error.message}`)
      })
    }
  } finally {
    await gateway.close()
  }
  console.log(`\nExact to the unit of gas: ${exact} messages. Different: ${different}.`)
  for (const [reason, count] of skipped) console.log(`Not compared: ${count} ${reason}.`)
  if (different || calls.fvm.statuses().some(({ state }) => state === 'mismatch')) return EXIT.different
  return exact ? EXIT.same : EXIT.incomplete
}

const BLOCKS_AT_ONCE = 4
const SHOWN_PER_BLOCK = 10

function open(label: string, given: string | undefined, runtime: Runtime) {
  try {
    return openEndpoint(given ?? '', runtime)
  } catch (error) {
    throw new Error(`URL_${label}: ${messageOf(error)}`)
  }
}

async function askNumber({ name, ask }: EthereumEndpoint, method: string) {
  const answer = await ask(method, [])
  if ('error' in answer) throw new Error(`${name} does not answer ${method}: ${printable(answer.error.message)}`)
  if (!/^0x[\da-f]+$/i.test(String(answer.result))) throw new Error(`${name} gives no number for ${method}`)
  return Number(answer.result)
}

async function latestOfBoth(sides: Sides): Promise<number> {
  const [idA, idB] = await Promise.all(sides.map((side) => askNumber(side, 'eth_chainId')))
  if (idA !== idB) throw new Error(`they serve different chains: A has the id ${idA}, and B ${idB}`)
  return Math.min(...(await Promise.all(sides.map((side) => askNumber(side, 'eth_blockNumber')))))
}

const show = (value: unknown) => printable(JSON.stringify(value) ?? 'nothing')

function print({ height, differences, skipped }: Comparison) {
  for (const { path, a, b } of differences.slice(0, SHOWN_PER_BLOCK)) {
    console.log(`${height}  ${printable(path)}\n    A: ${show(a)}\n    B: ${show(b)}`)
  }
  if (differences.length > SHOWN_PER_BLOCK) console.log(`${height}  and ${differences.length - SHOWN_PER_BLOCK} more`)
  for (const { part, reason } of skipped) console.log(`${height}  ${part} not compared. ${printable(reason)}`)
}

async function compareRange(sides: Sides, from: number, to: number) {
  const totals = new Map<string, number>()
  let [different, skipped] = [0, 0]
  for (let first = from; first <= to; first += BLOCKS_AT_ONCE) {
    const heights = span(first, Math.min(to, first + BLOCKS_AT_ONCE - 1))
    for (const comparison of await Promise.all(heights.map((height) => compareBlock(sides, height)))) {
      print(comparison)
      different += comparison.differences.length
      skipped += comparison.skipped.length
      for (const [kind, count] of Object.entries(comparison.counts)) totals.set(kind, (totals.get(kind) ?? 0) + count)
    }
  }
  console.log(`\nCompared: ${[...totals].map(([kind, count]) => `${count} ${kind}`).join(', ') || 'nothing'}.`)
  console.log(`Differences beyond the listed corrections: ${different}.${skipped ? ` Not compared: ${skipped}.` : ''}`)
  if (different) return EXIT.different
  return skipped ? EXIT.incomplete : EXIT.same
}

export const compare: Command = {
  name: 'compare',
  usage: '[URL_A URL_B] [--from N] [--to M]',
  summary: "Show where two Ethereum endpoints differ; without URLs, check the gateway's FVM against receipts",
  options: ['from', 'to'],
  operands: [0, 2],
  async run(input) {
    const { settings, options, operands } = input
    if (!operands.length) return compareWithReceipts(input)
    const runtime = createServerRuntime(settings)
    const sides: Sides = [open('A', operands[0], runtime), open('B', operands[1], runtime)]
    try {
      const { from, to } = await chooseRange(options, () => latestOfBoth(sides))
      console.log(`A is ${sides[0].name} and B is ${sides[1].name}; blocks ${from} to ${to}.`)
      return await compareRange(sides, from, to)
    } finally {
      for (const side of sides) side.close()
    }
  },
}
