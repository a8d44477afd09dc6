import { Contract, type InterfaceAbi, JsonRpcProvider, parseEther, Transaction, Wallet } from 'ethers'
import { expect, onTestFinished, test } from 'vitest'
import { useGateway } from '../../support/gateway.ts'
import { contracts, scenario } from '../../support/recording.ts'
import { addressOf, nodeError } from '../../support/sending.ts'

const { accounts, blocks, refusals, transactions } = scenario

async function connect(options?: Parameters<typeof useGateway>[0]) {
  const gateway = await useGateway(options)
  const provider = new JsonRpcProvider(gateway.url, undefined, { pollingInterval: 20, cacheTimeout: -1 })
  onTestFinished(() => provider.destroy())
  const alice = new Wallet(accounts.alice.privateKey, provider)
  const probe = new Contract(scenario.contracts.Probe, contracts.Probe.abi as InterfaceAbi, alice)
  return { ...gateway, provider, alice, probe }
}

/** The recorded node takes only the signatures it knows, and the same fields give the same signature. */
function fieldsOf({ raw }: { raw: string }) {
  const { to, value, data, gasLimit, maxFeePerGas, maxPriorityFeePerGas } = Transaction.from(raw)
  return { to, value, data, gasLimit, maxFeePerGas, maxPriorityFeePerGas }
}

test('sends and waits', async () => {
  const { alice, moveHead } = await connect({ head: blocks.transfers - 1 })
  const sent = await alice.sendTransaction(fieldsOf(transactions.transfer1559))
  const waiting = sent.wait()
  await moveHead(blocks.transfers + 1)
  expect(await waiting).toMatchObject({
    hash: transactions.transfer1559.hash,
    status: 1,
    blockNumber: blocks.transfers,
  })
})

test('decodes a custom error and a reason from an estimate', async () => {
  const { probe } = await connect()
  const fail = probe.getFunction('fail')
  const { data } = await fail.estimateGas(1).catch((error) => error)
  expect([...(probe.interface.parseError(data)?.args ?? [])]).toEqual([7n, 'custom'])
  await expect(fail.estimateGas(0)).rejects.toMatchObject({ code: 'CALL_EXCEPTION', reason: 'plain words' })
})

test('types each refusal', async () => {
  const { provider, alice } = await connect()
  const codeOf = (work: Promise<unknown>) => work.catch((error) => error.code)
  const broadcast = ({ raw }: { raw: string }) => codeOf(provider.broadcastTransaction(raw))
  const tooMuch = { to: addressOf('bob'), value: parseEther('1000000') }
  expect(await broadcast(refusals.nonceTooLow)).toBe('NONCE_EXPIRED')
  expect(await broadcast(refusals.underpricedReplacement)).toBe('REPLACEMENT_UNDERPRICED')
  expect(await broadcast(refusals.notEnoughFunds)).toBe('INSUFFICIENT_FUNDS')
  expect(await broadcast(refusals.senderWithoutActor)).toBe('INSUFFICIENT_FUNDS')
  expect(await broadcast(refusals.ethereumSizedGas)).toBe('UNKNOWN_ERROR')
  expect(await codeOf(alice.estimateGas(tooMuch))).toBe('INSUFFICIENT_FUNDS')
  expect(await codeOf(alice.sendTransaction({ ...tooMuch, gasLimit: 5_000_000 }))).toBe('INSUFFICIENT_FUNDS')
  expect(await codeOf(provider.send('eth_sign', []))).toBe('UNSUPPORTED_OPERATION')
})

test('finds no revert, reason or data in an outage', async () => {
  const intercept = (method: string) =>
    method.includes('GasEstimate') ? nodeError('execution reverted: websocket connection closed') : undefined
  const { probe } = await connect({ node: { intercept } })
  const outage = { revert: null, reason: null, data: null, info: { error: { code: -32002 } } }
  await expect(probe.getFunction('stored').estimateGas()).rejects.toMatchObject(outage)
})
