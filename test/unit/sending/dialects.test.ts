import { expect, test } from 'vitest'
import { sharedGateway } from '../../support/evm.ts'
import { exchanges, scenario } from '../../support/recording.ts'

const gateway = sharedGateway()

/** What Synapse and Curio look for in the error of a call. */
const REASON = /exit=\[.*?\](?:, revert reason=\[.*?\])?/s

/** Lotus's phrases by which Curio tells what became of a transaction. */
const REFUSAL =
  /not enough funds \(required:|message nonce too low|message not valid for block inclusion|gas fee cap too low|message too big|invalid chain id|unsupported transaction type|access list should be an empty list/

async function inBothDialects(method: string, params: unknown[]) {
  const [filecoin, ethereum] = await Promise.all([gateway(), gateway().ethereum].map(({ ask }) => ask(method, params)))
  expect(filecoin.error.message.startsWith(ethereum.error.message)).toBe(true)
  expect({ ...filecoin.error, message: '' }).toEqual({ ...ethereum.error, message: '' })
  return { filecoin: filecoin.error.message, ethereum: ethereum.error.message }
}

test("a failed call has Geth's words, and in the filecoin dialect Lotus's exit code and reason after them", async () => {
  const failed = exchanges().filter(({ method, response }) => method === 'eth_call' && response.error?.code === 3)
  expect(failed.length).toBeGreaterThan(10)
  for (const { params, response } of failed) {
    const { filecoin, ethereum } = await inBothDialects('eth_call', params)
    expect(REASON.exec(filecoin)?.[0]).toBe(REASON.exec(response.error?.message ?? '')?.[0])
    expect(ethereum).not.toMatch(REASON)
  }
})

test("a refused transaction has the phrase of Lotus's that tells why", async () => {
  const raws = new Set<unknown>(Object.values(scenario.refusals).map(({ raw }) => raw))
  const refused = exchanges().filter(
    ({ params, response }) => raws.has(params[0]) && REFUSAL.test(response.error?.message ?? ''),
  )
  expect(refused.length).toBeGreaterThan(4)
  for (const { params, response } of refused) {
    const { filecoin } = await inBothDialects('eth_sendRawTransaction', params)
    expect(filecoin).toContain(REFUSAL.exec(response.error?.message ?? '')?.[0])
  }
})
