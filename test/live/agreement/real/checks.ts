/** What is asked of a gateway about one case. Each check gives what is wrong, or nothing. */
import type { Hex } from 'viem'
import { maskId } from '../../../../src/codec/address.ts'
import { ask, fromGateway } from '../compare.ts'
import type { Case } from './case.ts'

export type Fault = string | undefined

/** The nonce that the burnt funds actor has anyway. Any override keeps a call in the gateway. */
const HARMLESS = { [maskId(99)]: { nonce: '0x0' } }
const SELECTOR_END = 'reverted 0x12345678'.length

async function result(url: string, method: string, ...params: unknown[]) {
  const { result, error } = await ask(url, method, ...params)
  if (error) throw new Error(error.message)
  return result
}

/** `want` is Lotus's answer, where it has one. */
export function callChecks(url: string, block: Hex, subject: Case, want: string | undefined) {
  const { request, overrides, showsGas, ends = 'returned' } = subject
  const essence = (answer: string) => (answer.startsWith('returned') ? 'returned' : answer.slice(0, SELECTOR_END))

  function judge(got: string): Fault {
    if (want === undefined) return got.startsWith(ends) ? undefined : got
    return got === want || (showsGas && essence(got) === essence(want)) ? undefined : `${got}, not ${want}`
  }

  const call = async (...rest: object[]) =>
    judge(fromGateway(request, await ask(url, 'eth_call', request, block, ...rest)))
  const stateOverrides = { ...HARMLESS, ...overrides }

  const inGateway = {
    overrides: () => call(stateOverrides),
    async simulate() {
      // In the next block, so no case may show the block's number or time.
      const [{ calls }] = await result(
        url,
        'eth_simulateV1',
        { blockStateCalls: [{ stateOverrides, calls: [request] }] },
        block,
      )
      return judge(fromGateway(request, { result: calls[0].returnData, error: calls[0].error }))
    },
    async traceCall() {
      const options = { stateOverrides, disableStack: true, disableStorage: true, limit: 100_000 }
      const { failed, returnValue } = await result(url, 'debug_traceCall', request, block, options)
      if (failed && ends === 'out of gas') return undefined
      return judge(failed ? `reverted ${returnValue}` : fromGateway(request, { result: returnValue }))
    },
  }
  return { ...(!overrides && { call: () => call() }), ...inGateway }
}

/** Each transaction of a block needs the block's trace. */
const blockTraces = new Map<string, ReturnType<typeof result>>()

/** The state that a tracer says a transaction left must be Lotus's, unless a later one of its block changed it. */
export function traceChecks(
  url: string,
  lotus: string,
  receipt: { transactionHash: Hex; blockNumber: Hex },
  writes = 0,
) {
  const { transactionHash, blockNumber } = receipt
  const diffMode = { tracer: 'prestateTracer', tracerConfig: { diffMode: true } }
  return {
    async opcodes(): Promise<Fault> {
      const options = { disableStack: true, disableStorage: true }
      const { failed, structLogs } = await result(url, 'debug_traceTransaction', transactionHash, options)
      return failed || !structLogs.length ? 'shows a failure, or no steps' : undefined
    },
    async state(): Promise<Fault> {
      const { post } = await result(url, 'debug_traceTransaction', transactionHash, diffMode)
      const slots = Object.values(post).flatMap(({ storage = {} }) => Object.keys(storage))
      if (slots.length < writes) return `changes ${slots.length} slots, not ${writes}`
      const name = `${url} ${blockNumber}`
      if (!blockTraces.has(name)) blockTraces.set(name, result(url, 'debug_traceBlockByNumber', blockNumber, diffMode))
      const block = await blockTraces.get(name)
      const later = block.slice(block.findIndex(({ txHash }) => txHash === transactionHash) + 1)
      for (const [address, { storage = {} }] of Object.entries(post)) {
        for (const [slot, value] of Object.entries(storage)) {
          if (
            later.some(
              ({ result }) => !result || result.pre[address]?.storage?.[slot] || result.post[address]?.storage?.[slot],
            )
          )
            continue
          const stored = await result(lotus, 'eth_getStorageAt', address, slot, blockNumber)
          if (stored !== value) return `leaves ${value} in slot ${slot} of ${address}, not ${stored}`
        }
      }
      return undefined
    },
  }
}
