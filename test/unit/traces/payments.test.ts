import fc from 'fast-check'
import { expect, test } from 'vitest'
import { span } from '../../../src/support/index.ts'
import { calling } from '../../support/assembly.ts'
import { address, MAIN, program, sharedGateway } from '../../support/evm.ts'
import { useGateway } from '../../support/gateway.ts'
import { netOf, netOfDiff, payingPrograms, paymentsInList, paymentsInTree, UNUSED_ID } from '../../support/payments.ts'
import { type Json, scenario } from '../../support/recording.ts'
import { editing } from '../../support/traces.ts'

const gateway = sharedGateway()

test('the frames of any program that look like payments add up to its changes of balance', async () => {
  const { call, ethereum } = gateway()
  let paid = 0
  const property = fc.asyncProperty(payingPrograms, async (code) => {
    const [request, block, stateOverrides] = program(code)
    const { trace, stateDiff } = await ethereum.call(
      'trace_call',
      request,
      ['trace', 'stateDiff'],
      block,
      stateOverrides,
    )
    const moved = netOfDiff(stateDiff)
    const debug = (tracer: string) =>
      call('debug_traceCall', request, block, { tracer, tracerConfig: { includePrecompiles: true }, stateOverrides })
    expect(netOf(paymentsInTree(await debug('callTracer')))).toEqual(moved)
    expect(netOf(paymentsInList(await debug('flatCallTracer')))).toEqual(moved)
    expect(netOf(paymentsInList(trace))).toEqual(moved)
    if (moved[address(MAIN)]) paid++
  })
  await fc.assert(property, { numRuns: 60 })
  expect(paid).toBeGreaterThan(10)
})

test('a call to an unused id succeeds, unless it would be a payment', async () => {
  const [request, block, stateOverrides] = program([calling(UNUSED_ID), calling(UNUSED_ID, { value: 1 })])
  const { calls } = await gateway().call('debug_traceCall', request, block, { tracer: 'callTracer', stateOverrides })
  expect(calls.map(({ error }: Json) => error)).toEqual([undefined, 'no actor at this address: nothing was paid'])
})

test('a mined payment to an unused id is no deposit in any trace', async () => {
  const { hash, cid } = scenario.transactions.payMaskedId
  const intercept = editing(({ MsgCid, ExecutionTrace }) => {
    if (MsgCid['/'] !== cid) return
    const [payment] = ExecutionTrace.Subcalls
    Object.assign(payment, { InvokedActor: null, GasCharges: null, MsgRct: { ExitCode: 5, Return: null } })
  })
  const { call, ethereum } = await useGateway({ node: { intercept } })
  const [top, payment] = await ethereum.call('trace_transaction', hash)
  expect([top.error, payment.result, payment.error]).toEqual([
    undefined,
    undefined,
    expect.stringMatching(/nothing was paid/),
  ])
  expect(payment.action.value).not.toBe('0x0')
  expect(await call('trace_transaction', hash)).toHaveLength(1)
  expect(paymentsInTree(await call('debug_traceTransaction', hash, { tracer: 'callTracer' }))).toHaveLength(1)
  expect(await call('ots_getInternalOperations', hash)).toEqual([])
  expect((await call('ots_traceTransaction', hash))[1].value).toBe('0x0')
})

test("a mined transaction's gasPrice is its receipt's, unless it is signed", async () => {
  const { ethereum } = gateway()
  const types = new Set()
  for (const height of span(0, scenario.blocks.frames)) {
    const receipts = await ethereum.call('eth_getBlockReceipts', height)
    for (const [at, { type, gasPrice }] of (
      await ethereum.call('eth_getBlockByNumber', height, true)
    ).transactions.entries()) {
      types.add(type)
      expect(gasPrice === receipts[at].effectiveGasPrice).toBe(type === '0x2')
    }
  }
  expect(types.size).toBe(2)
})
