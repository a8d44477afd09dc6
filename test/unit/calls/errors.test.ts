import { expect, test } from 'vitest'
import { toCallError } from '../../../src/calls/errors.ts'
import { exited } from '../../../src/evm/outcome.ts'
import { span } from '../../../src/support/index.ts'
import { useGateway } from '../../support/gateway.ts'
import { scenario } from '../../support/recording.ts'
import { nodeError } from '../../support/sending.ts'

/** What graph-node takes for a call's own failure. It asks again for ever after any other. */
const FINAL = [
  'revert',
  'invalid jump destination',
  'invalid opcode',
  'stack limit reached 1024',
  'out of gas',
  'stack underflow',
]
const isFinal = (message: string) => FINAL.some((words) => message.toLowerCase().includes(words))

test("graph-node takes every exit code as final, but the sender's and the node's own faults", () => {
  expect(span(1, 300).filter((exitCode) => !isFinal(toCallError(exited(exitCode)).message))).toEqual([1, 2, 6, 10])
})

test("the node's backtrace is passed on at /, and not at /ethereum", async () => {
  const backtrace =
    'message failed with backtrace:\n00: f01002 (method 3844450837) -- contract reverted at 1338 (33)\n01: f05 (method 12345) -- invalid method (22)\n'
  const said = `message execution failed (exit=[33], revert reason=[none], vm error=[${backtrace} (RetCode=33)])`
  const intercept = (method: string) => (method === 'Filecoin.EthCall' ? nodeError(said, 3, '0x') : undefined)
  const { ask, ethereum } = await useGateway({ node: { intercept }, settings: { callsOnNode: true } })
  const params = [{ to: scenario.contracts.Probe }]
  expect((await ask('eth_call', params)).error.message).toContain(backtrace)
  expect((await ethereum.ask('eth_call', params)).error.message).toBe('execution reverted')
})

test('too many addresses in a filter are refused with the limit', async () => {
  const { ask } = await useGateway()
  const address = Array(10_001).fill(scenario.contracts.Probe)
  expect((await ask('eth_getLogs', [{ address }])).error.message).toContain('10000')
})
