import { readFileSync } from 'node:fs'
import { pad } from 'viem'
import { expect, test } from 'vitest'
import { callsOf, DEPLOYLESS, estimatesOf, nameOfCall, RECORDED_ROUTES } from '../../fixtures/route-cases.ts'
import { sharedGateway } from '../../support/evm.ts'
import type { Json } from '../../support/recording.ts'

const { addresses, lotus, native } = JSON.parse(readFileSync(RECORDED_ROUTES, 'utf8'))
const estimates = estimatesOf(addresses)

/** The recorded chain behind lotus-gateway, with the Ethereum API on and a few contracts more. */
const unbounded: Json[] = []
function intercept(method: string, params: Json[]) {
  if (method === 'Filecoin.StateCall' && params[0].GasLimit !== 1) unbounded.push(params[0])
  return native[nameOfCall(method, params)]
}
const gateway = sharedGateway({ node: { profile: 'gateway', intercept } })

const exitOf = (error: Json) => error && /exit=\[.*?\]/.exec(error.message)?.[0]

test.each(Object.entries(callsOf(addresses)))("%s gets Lotus's answer, by a bounded route", async (name, request) => {
  const { result, error } = await gateway().ask('eth_call', [request])
  expect([result, exitOf(error)]).toEqual([lotus[name].result, exitOf(lotus[name].error)])
  expect(unbounded).toEqual([])
})

test("a constructor gives its output, which the node's eth_call does not show", async () => {
  expect(await gateway().call('eth_call', DEPLOYLESS)).toBe(pad(DEPLOYLESS.from as Json))
})

test.each(['eth_call', 'eth_estimateGas'])('%s names the lack of gas behind a proxy', async (method) => {
  const [filecoin, ethereum] = await Promise.all(
    [gateway(), gateway().ethereum].map(({ ask }) => ask(method, [estimates.behindProxy])),
  )
  expect(ethereum.error).toEqual({ code: 3, message: 'execution reverted: an inner call ran out of gas', data: '0x' })
  expect(filecoin.error.message).toContain('out of gas (7)')
})

test('a call that reads its gas gets much the same estimate from any sender', async () => {
  for (const request of [estimates.ordinary, estimates.fromContract, estimates.withoutFunds]) {
    const gas = Number(await gateway().call('eth_estimateGas', request))
    expect(gas).toBeGreaterThan(2_500_000)
    expect(gas).toBeLessThan(3_000_000)
  }
})

test('a call that demands 50 million gas gets that, though the node finds no limit for it', async () => {
  const gas = Number(await gateway().call('eth_estimateGas', estimates.demanding))
  expect(gas).toBeGreaterThan(52_000_000 * 1.25)
  expect(gas).toBeLessThan(70_000_000)
  expect(unbounded).toEqual([])
})
