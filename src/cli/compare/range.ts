import type { CommandInput } from '../command.ts'

const DEFAULT_BLOCKS = 100

export const EXIT = { same: 0, different: 1, incomplete: 2 }

function parseHeight(name: string, text: string | undefined) {
  if (text === undefined || text === 'latest') return undefined
  if (!/^(\d{1,10}|0x[\da-f]{1,8})$/i.test(text)) throw new Error(`--${name}: expected a block number, such as 2683348`)
  return Number(text)
}

/** The blocks that --from and --to name. They are checked before `readLatest` asks anyone. */
export async function chooseRange(options: CommandInput['options'], readLatest: () => Promise<number>) {
  const [first, last] = [parseHeight('from', options.from), parseHeight('to', options.to)]
  const latest = await readLatest()
  const to = last ?? latest
  const from = first ?? (options.from ? latest : Math.max(0, to - DEFAULT_BLOCKS + 1))
  if (Math.max(from, to) > latest) throw new Error(`the latest block that can be compared is ${latest}`)
  if (from > to) throw new Error('--from is after --to')
  return { from, to }
}
