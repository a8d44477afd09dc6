import { type Hex, size } from 'viem'
import { expect, test, vi } from 'vitest'
import { toHex } from '../../../src/codec/bytes.ts'
import type { Round } from '../../../src/codec/tipset.ts'
import type { Step } from '../../../src/evm/hooks.ts'
import type { Executed } from '../../../src/evm/session.ts'
import type { Touch } from '../../../src/evm/state.ts'
import { BACKGROUND, NoRoomError } from '../../../src/limits/index.ts'
import { span } from '../../../src/support/index.ts'
import { useGateway } from '../../support/gateway.ts'
import { type Json, lotus, scenario } from '../../support/recording.ts'

type Gateway = Awaited<ReturnType<typeof useGateway>>
type Name = keyof typeof scenario.transactions

const placeOf = (name: Name) => {
  const { blockNumber, transactionIndex } = lotus('eth_getTransactionReceipt', scenario.transactions[name].hash)
  return { height: Number(blockNumber), index: Number(transactionIndex) }
}

async function rerun({ chain, gateway }: Gateway, name: Name, hooks = {}) {
  const { height, index } = placeOf(name)
  return (await gateway.services.traces.replay(await chain.rounds.get(height), BACKGROUND)).run(index, hooks)
}

/** What the gateway's runs of a block leave, beside what the chain's state holds. */
async function finalStates({ chain }: Gateway, round: Round, runs: Executed[]) {
  const state = chain.stateOf(round)
  const [ours, theirs]: [Json, Json] = [{}, {}]
  const touches = runs.flatMap(({ touched }): [Hex, Touch][] => [...touched])
  for (const [address, { after, slots }] of touches.filter(([, { after }]) => after.kind !== 'native')) {
    ours[address] = [after.balance, after.nonce, toHex(await after.code())]
    theirs[address] = [await state.balance(address), await state.nonce(address), toHex(await state.code(address))]
    for (const [slot, values] of slots) {
      ours[`${address} ${slot}`] = values.after
      theirs[`${address} ${slot}`] = await state.storage(address, slot)
    }
  }
  return { ours, theirs }
}

test('every transaction of the recording, run again, gives the output, logs and state that the chain has', async () => {
  const gateway = await useGateway()
  const { chain } = gateway
  const counts = { transactions: 0, logs: 0, values: 0 }
  const incomplete: Hex[] = []

  for (const height of span(1, scenario.blocks.latest)) {
    const round = await chain.rounds.get(height)
    const receipts = await chain.blocks.receipts(round, 'filecoin')
    const replay = await gateway.gateway.services.traces.replay(round, BACKGROUND)
    const runs = []
    for (const [index, receipt] of receipts.entries()) {
      const run = await replay.run(index)
      const isEthereum = lotus('eth_getBlockByNumber', receipt.blockNumber, true).transactions[index].r !== '0x0'
      const top = lotus('trace_block', receipt.blockNumber).find(
        (frame: Json) => frame.transactionHash === receipt.transactionHash,
      )
      expect(run.exitCode ? '0x0' : '0x1').toBe(receipt.status)
      expect(run.logs).toEqual(receipt.logs.map(({ address, topics, data }) => ({ address, topics, data })))
      if (isEthereum && top?.type === 'call') expect(toHex(run.output)).toBe(top.result.output)
      if (!run.complete) incomplete.push(receipt.transactionHash)
      counts.logs += run.logs.length
      runs.push(run)
    }
    const { ours, theirs } = await finalStates(gateway, round, runs)
    expect(ours).toEqual(theirs)
    counts.transactions += runs.length
    counts.values += Object.keys(ours).length
  }

  expect(counts).toEqual({ transactions: 314, logs: 985, values: 713 })
  const outOfGas = Object.entries(scenario.transactions).filter(([, { hash }]) => incomplete.includes(hash))
  expect(outOfGas.map(([name]) => name)).toEqual(['starve', 'outOfGas', 'outOfGasBeforeCall'])
})

test.each(['full', 'gateway'] as const)(
  'on a %s node a transaction starts from what those before it in its block left',
  async (profile) => {
    const gateway = await useGateway({ node: { profile } })
    const { height } = placeOf('nest')
    const round = await gateway.chain.rounds.get(height)
    const { length } = (await gateway.chain.translations.of(round)).executions
    const runs = []
    for (const index of span(0, length - 1))
      runs.push(await (await gateway.gateway.services.traces.replay(round, BACKGROUND)).run(index))
    const { ours, theirs } = await finalStates(gateway, round, runs)
    expect(length).toBeGreaterThan(5)
    expect(ours).toEqual(theirs)
  },
)

test('steps are shown in order, with their depth and cost', async () => {
  const steps: Step[] = []
  const run = await rerun(await useGateway(), 'viaProxy', { step: (step: Step) => steps.push(step) })
  expect(steps.slice(0, 3)).toMatchObject([
    { pc: 0, name: 'PUSH1', depth: 1, gasCost: 3n, stack: [] },
    { pc: 2, name: 'PUSH1', stack: [0x80n] },
    { pc: 4, name: 'MSTORE', gasCost: 12n },
  ])
  expect(steps[steps.findIndex(({ name }) => name === 'DELEGATECALL') + 1]).toMatchObject({ pc: 0, depth: 2 })
  expect(steps.at(-1)).toMatchObject({ name: 'RETURN', depth: 1 })
  expect(size(toHex(run.output))).toBe(32)
})

test('a transaction that exceeds the budget is refused, and so is a later one that uses the same contract', async () => {
  const gateway = await useGateway({ settings: { callGas: 100_000 } })
  await expect(rerun(gateway, 'fillStorage')).rejects.toThrow(/cannot be run again exactly, since it uses over 100000/)
  await expect(rerun(gateway, 'everyLog')).rejects.toThrow(/since it uses a contract that an earlier transaction/)
  await expect(rerun(gateway, 'tokenTransfer')).resolves.toMatchObject({ exitCode: 0 })
})

test.each(['fillStorage', 'everyLog'] as const)(
  'when other runs hold the memory, %s is to be asked for again, and is not called inexact',
  async (name) => {
    const { gateway, chain } = await useGateway()
    const { height, index } = placeOf(name)
    const replay = await gateway.services.traces.replay(await chain.rounds.get(height), BACKGROUND)
    // It meets the first transaction of the block, on which the other depends.
    vi.spyOn(replay.budget, 'pause').mockImplementationOnce(() => {
      throw new NoRoomError(1)
    })
    await expect(replay.run(index)).rejects.toBeInstanceOf(NoRoomError)
    await expect(replay.run(index)).resolves.toMatchObject({ exitCode: 0 })
  },
)

test('a refusal or a failure does not spoil the transactions after it', async () => {
  const gateway = await useGateway({ settings: { callGas: 100_000 } })
  const replay = await gateway.gateway.services.traces.replay(
    await gateway.chain.rounds.get(placeOf('fillStorage').height),
    BACKGROUND,
  )
  const step = () => {
    throw new Error('the tracer failed')
  }
  await expect(replay.run(0)).rejects.toThrow(/cannot be run again/)
  await expect(replay.run(1, { step })).rejects.toThrow('the tracer failed')
  const balances = ({ touched }: Executed) =>
    [...touched].map(([address, { before, after }]) => [address, before.balance, after.balance])
  expect(balances(await replay.run(2))).toEqual(balances(await rerun(await useGateway(), 'tokenApprove')))
})

test("logs that are not the receipt's are refused", async () => {
  const intercept = (method: string) =>
    method === 'Filecoin.ChainGetEvents' ? { result: [{ Emitter: 4, Entries: null }] } : undefined
  await expect(rerun(await useGateway({ node: { intercept } }), 'everyLog')).rejects.toThrow(
    /cannot be run again exactly/,
  )
})
