import { readFileSync } from 'node:fs'
import { brotliDecompressSync } from 'node:zlib'
import type { Hex } from 'viem'
import { expect, test } from 'vitest'
import { toCallError } from '../../../src/calls/errors.ts'
import { EMPTY, fromHex, toHex } from '../../../src/codec/bytes.ts'
import { EXIT } from '../../../src/codec/fvm.ts'
import type { Hooks } from '../../../src/evm/hooks.ts'
import { BACKGROUND } from '../../../src/limits/index.ts'
import { address, MAIN, NOBODY, sharedGateway } from '../../support/evm.ts'

/** From test/live/agreement/record-opcodes.ts. */
const RECORDED: Record<string, [code: Hex, answer: string][]> = JSON.parse(
  brotliDecompressSync(readFileSync(new URL('../../../recording/opcodes.json.br', import.meta.url))).toString(),
)

const gateway = sharedGateway()

async function run(code: Hex, hooks?: Hooks) {
  const { chain, calls } = gateway().gateway.services
  const state = new Map([[address(MAIN), { code: fromHex(code) }]])
  const session = await calls.session(await chain.rounds.get('latest'), BACKGROUND, { state })
  const executed = await session.run({ from: address(NOBODY), to: address(MAIN), value: 0n, input: EMPTY }, hooks)
  const { exitCode, output, gasUsed } = executed
  const ending = { [EXIT.ok]: 'returned', [EXIT.reverted]: 'reverted' }[exitCode]
  return { answer: ending ? `${ending} ${toHex(output)}` : toCallError(executed).message, gasUsed }
}

test.each(Object.entries(RECORDED))('%s: as on the FVM, and the same one step at a time', async (group, programs) => {
  for (const [code, answer] of programs) {
    const plain = await run(code)
    expect(plain.answer, code).toBe(answer)
    if (!group.startsWith('precompile')) expect(await run(code, { step() {} }), code).toEqual(plain)
  }
})
