import { assembleGateway } from '../../app.ts'
import { hasMessages } from '../../codec/tipset.ts'
import { FvmUnsupported } from '../../fvm/index.ts'
import { BACKGROUND } from '../../limits/index.ts'
import { createThreadRunner } from '../../node/fvm-threads.ts'
import { createServerRuntime } from '../../node/runtime.ts'
import type { CommandInput } from '../command.ts'
import { chooseRange, EXIT } from './range.ts'

/** Runs blocks in the gateway's FVM, and compares each message's exit code, gas and return data with its receipt. */
export async function compareWithReceipts({ settings, options }: CommandInput): Promise<number> {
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
