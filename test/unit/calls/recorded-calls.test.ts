import { toFunctionSelector } from 'viem'
import { expect, test } from 'vitest'
import { useGateway } from '../../support/gateway.ts'
import { check } from '../../support/questions/index.ts'
import { type Json, scenario } from '../../support/recording.ts'

const WHERE = toFunctionSelector('where()')

async function askRecordedCalls(options: Parameters<typeof useGateway>[0]) {
  let probes = 0
  const intercept = (method: string, [message]: Json) => {
    if (method === 'Filecoin.StateCall' && message.GasLimit === 1) probes++
    return undefined
  }
  const gateway = await useGateway({ ...options, node: { ...options?.node, intercept } })
  let asked = 0
  const ask = async (method: string, params: unknown[]) => {
    if (method !== 'eth_call') return {}
    asked++
    return gateway.ask(method, params)
  }
  const { wrong } = await check(ask, { groups: ['calls', 'simulation'] })
  const native = gateway.node.takeCalls()
  const [computed = 0, called = 0] = [native['Filecoin.StateCompute'], native['Filecoin.StateCall']]
  return { asked, wrong: wrong.filter(({ method }) => method === 'eth_call'), computed, called: called - probes }
}

test('every recorded call is right, and the three that call an actor go to StateCompute', async () => {
  expect(await askRecordedCalls({})).toEqual({ asked: 132, wrong: [], computed: 3, called: 0 })
})

test.each([false, true])(
  'behind lotus-gateway, with no FVM, they are refused rather than run without a limit (callsOnNode: %s)',
  async (callsOnNode) => {
    const { wrong, called } = await askRecordedCalls({ node: { profile: 'gateway' }, settings: { callsOnNode } })
    expect(wrong.map(({ why }) => why)).toEqual(Array(3).fill(expect.stringContaining('calls a built-in actor')))
    expect(called).toBe(0)
  },
)

test('with callsOnNode all but constructors and contracts as senders go to the node, where BASEFEE is the real one', async () => {
  const { wrong, computed } = await askRecordedCalls({ settings: { callsOnNode: true } })
  expect(computed).toBe(123)
  expect(wrong.map(({ params }) => params[0])).toEqual(Array(3).fill({ to: scenario.contracts.Probe, data: WHERE }))
})
