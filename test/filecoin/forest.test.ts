import { expect, test } from 'vitest'
import { computeMessages, traceTipset } from '../../src/filecoin/trace/reader.ts'
import { useGateway } from '../support/gateway.ts'
import { type Json, scenario } from '../support/recording.ts'

const NO_MESSAGES = { error: { code: -32603, message: 'Applying messages is not yet implemented.' } }

test('a StateCompute that takes no messages is asked for that once, and still traces', async () => {
  const intercept = (method: string, params: Json[]) =>
    method === 'Filecoin.StateCompute' && params[1].length ? NO_MESSAGES : undefined
  const { call, chain, node } = await useGateway({ node: { intercept }, settings: { indexWindow: 0 } })
  const { tipset } = await chain.rounds.get(scenario.blocks.tokens)
  const [{ message }] = await traceTipset(chain.node, tipset)
  node.takeCalls()
  for (const _ of [1, 2]) {
    await expect(computeMessages(chain.node, tipset, [message])).rejects.toMatchObject({ fault: 'unsupported' })
  }
  await call('trace_block', scenario.blocks.frames)
  const calls = node.takeCalls()
  expect(calls['Filecoin.StateCompute']).toBe(2)
  expect(calls).not.toHaveProperty(['Filecoin.StateReplay'])
})
