import { createServerRuntime } from '../../node/runtime.ts'
import { messageOf, type Runtime, span } from '../../support/index.ts'
import type { Command, CommandInput } from '../command.ts'
import { printable } from '../doctor/finding.ts'
import { type Comparison, compareBlock, type Sides } from './blocks.ts'
import { type EthereumEndpoint, openEndpoint } from './endpoint.ts'

const BLOCKS_AT_ONCE = 4
const DEFAULT_BLOCKS = 100
const SHOWN_PER_BLOCK = 10
const EXIT = { same: 0, different: 1, incomplete: 2 }

function parseHeight(name: string, text: string | undefined) {
  if (text === undefined || text === 'latest') return undefined
  if (!/^(\d{1,10}|0x[\da-f]{1,8})$/i.test(text)) throw new Error(`--${name}: expected a block number, such as 2683348`)
  return Number(text)
}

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

async function chooseRange(sides: Sides, options: CommandInput['options']) {
  const [first, last] = [parseHeight('from', options.from), parseHeight('to', options.to)]
  const [idA, idB] = await Promise.all(sides.map((side) => askNumber(side, 'eth_chainId')))
  if (idA !== idB) throw new Error(`they serve different chains: A has the id ${idA}, and B ${idB}`)
  const latest = Math.min(...(await Promise.all(sides.map((side) => askNumber(side, 'eth_blockNumber')))))
  const to = last ?? latest
  const from = first ?? (options.from ? latest : Math.max(0, to - DEFAULT_BLOCKS + 1))
  if (Math.max(from, to) > latest) throw new Error(`the latest block that both have is ${latest}`)
  if (from > to) throw new Error('--from is after --to')
  return { from, to }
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
  return different ? EXIT.different : skipped ? EXIT.incomplete : EXIT.same
}

export const compare: Command = {
  name: 'compare',
  usage: 'URL_A URL_B [--from N] [--to M]',
  summary: 'Show where two Ethereum endpoints differ beyond the listed corrections',
  options: ['from', 'to'],
  operands: 2,
  async run({ settings, options, operands }) {
    const runtime = createServerRuntime(settings)
    const sides: Sides = [open('A', operands[0], runtime), open('B', operands[1], runtime)]
    try {
      const { from, to } = await chooseRange(sides, options)
      console.log(`A is ${sides[0].name} and B is ${sides[1].name}; blocks ${from} to ${to}.`)
      return await compareRange(sides, from, to)
    } finally {
      for (const side of sides) side.close()
    }
  },
}
