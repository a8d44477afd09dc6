import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { callsOf, DEPLOYLESS, estimatesOf, nameOfCall, RECORDED_ROUTES } from '../../fixtures/route-cases.ts'
import { sharedGateway } from '../../support/evm.ts'
import type { Json } from '../../support/recording.ts'

const { addresses, lotus, native } = JSON.parse(readFileSync(RECORDED_ROUTES, 'utf8'))
const estimates = estimatesOf(addresses)

/** The recorded chain behind lotus-gateway, with the Ethereum API on, a few contracts more, and no actors for an FVM. */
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

test("a constructor is refused, since the node's eth_call would not show its output", async () => {
  await expect(gateway().call('eth_call', DEPLOYLESS)).rejects.toThrow("does not show a constructor's output")
})

test.each(['eth_call', 'eth_estimateGas'])('%s names the lack of gas behind a proxy', async (method) => {
  const [filecoin, ethereum] = await Promise.all(
    [gateway(), gateway().ethereum].map(({ ask }) => ask(method, [estimates.behindProxy])),
  )
  expect(ethereum.error).toEqual({ code: 3, message: 'execution reverted: an inner call ran out of gas', data: '0x' })
  expect(filecoin.error.message).toContain('out of gas (7)')
})

test("a call that reads its gas gets the node's estimate, with inclusion added for a contract as sender", async () => {
  for (const request of [estimates.ordinary, estimates.fromContract]) {
    const gas = Number(await gateway().call('eth_estimateGas', request))
    expect(gas).toBeGreaterThan(2_500_000)
    expect(gas).toBeLessThan(3_000_000)
  }
})

test.each(['demanding', 'withoutFunds'])('where the node finds no limit (%s), none is guessed', async (name) => {
  await expect(gateway().call('eth_estimateGas', estimates[name])).rejects.toThrow(/reads the gas.*FVM cannot run it/)
  expect(unbounded).toEqual([])
})
