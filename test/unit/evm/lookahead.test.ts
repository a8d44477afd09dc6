import { setImmediate as nextTurn } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { ZERO_ADDRESS } from '../../../src/codec/address.ts'
import { EMPTY, fromHex, toBigInt } from '../../../src/codec/bytes.ts'
import { absentAccount, withCode } from '../../../src/evm/account.ts'
import { openSession } from '../../../src/evm/session.ts'
import { createJournaledState } from '../../../src/evm/state.ts'
import { BACKGROUND } from '../../../src/limits/index.ts'
import { asm, op, type Part, repeat, returning } from '../../support/assembly.ts'
import { address, MAIN, sharedGateway } from '../../support/evm.ts'

const gateway = sharedGateway({ settings: { indexWindow: 0 } })

/** Runs a program on storage in which slot n holds n + 1. All that is asked for together arrives together. */
async function run(...code: Part[]) {
  const cached = new Set<bigint>()
  let roundTrips = 0
  let answer: Promise<void> | undefined

  async function roundTrip() {
    await nextTurn()
    roundTrips++
    answer = undefined
  }

  function stored(slot: bigint) {
    const found = { value: slot + 1n, path: [] }
    if (cached.has(slot)) return found
    answer ??= roundTrip()
    return answer.then(() => cached.add(slot)).then(() => found)
  }

  const contract = { ...absentAccount(address(MAIN)), kind: 'contract', ...withCode(fromHex(asm(code))), stored }
  const source = { account: (name) => (name === contract.address ? contract : absentAccount(name)) }
  const { chain, calls } = gateway().gateway.services
  const { block, budget } = await calls.prepare(await chain.rounds.get('latest'), BACKGROUND)
  await block.networkVersion()
  const session = await openSession({ state: createJournaledState(source, budget), block, budget }, {})
  const { exitCode, output } = await session.run({ from: ZERO_ADDRESS, to: contract.address, value: 0n, input: EMPTY })
  return { exitCode, result: toBigInt(output), roundTrips }
}

/** Adds up what `read` makes of each number from `count` down. */
const summing = (count: number, ...read: Part[]) => [
  0,
  repeat(count, 'DUP1', read, 'DUP3', 'ADD', 'SWAP2', 'POP'),
  returning([]),
]

test('slots that do not depend on one another are read in one round trip', async () => {
  expect(await run(summing(200, 'SLOAD'))).toEqual({ exitCode: 0, result: 20_300n, roundTrips: 1 })
})

test('round trips grow with the depth of the dependencies', async () => {
  const throughPointer = summing(100, 'SLOAD', 1000, 'MUL', 'SLOAD')
  expect(await run(throughPointer)).toEqual({ exitCode: 0, result: 5_150_100n, roundTrips: 2 })
})

test('what a guess leads to never reaches the answer', async () => {
  // With a guess of zero for slot 5, this writes slot 7 and then fails.
  const code = [op('SSTORE', op('ADD', 7, op('SLOAD', 5)), 99), op('MLOAD', op('SUB', op('SLOAD', 5), 1))]
  expect(await run(code, returning(op('SLOAD', 7)))).toMatchObject({ exitCode: 0, result: 8n })
})
