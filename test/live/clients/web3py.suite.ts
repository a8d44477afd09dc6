import { expect, test } from 'vitest'
import { newAccount, probe } from './endpoint.ts'
import { useProject } from './tools.ts'

const { run } = useProject((await newAccount()).key)
const contract = JSON.stringify({ abi: probe.abi, bytecode: probe.bytecode })
const seen = JSON.parse(await run(process.env.PYTHON ?? 'python3', 'script/client.py', contract))

test('deploys, writes, waits, and reads state, logs and blocks', () => {
  expect(seen).toMatchObject({ stored: 42, logged: [42], filtered: [42], isInBlock: true })
})

test('overrides state, and simulates', () => {
  expect(seen).toMatchObject({ overridden: 7, simulated: 42 })
})

test('types each error', () => {
  expect(seen).toMatchObject({
    reason: { name: 'ContractLogicError', text: expect.stringContaining('execution reverted: ') },
    custom: { name: 'ContractCustomError' },
    usedNonce: { name: 'Web3RPCError', text: expect.stringContaining('nonce too low') },
    unknown: { name: 'TransactionNotFound' },
  })
})
