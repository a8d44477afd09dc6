import { type BaseError, createWalletClient, type Hex, http, parseEther, parseTransaction, publicActions } from 'viem'
import { privateKeyToAccount } from 'viem/accounts'
import { filecoin } from 'viem/chains'
import { getTransactionError } from 'viem/utils'
import { expect, test } from 'vitest'
import { useGateway } from '../../support/gateway.ts'
import { contracts, scenario } from '../../support/recording.ts'
import { addressOf, nodeError } from '../../support/sending.ts'

const { accounts, blocks, refusals, transactions } = scenario
const probe = { abi: contracts.Probe.abi, address: scenario.contracts.Probe }

async function connect(options?: Parameters<typeof useGateway>[0], path = '') {
  const gateway = await useGateway(options)
  const client = createWalletClient({
    account: privateKeyToAccount(accounts.alice.privateKey),
    chain: { ...filecoin, id: scenario.chainId },
    transport: http(gateway.url + path),
    cacheTime: 0,
    pollingInterval: 20,
  }).extend(publicActions)
  return { ...gateway, client }
}

const causesOf = (error: BaseError | undefined): string[] =>
  error ? [error.name, ...causesOf(error.cause as BaseError | undefined)] : []

/** The recorded node takes only the signatures it knows, and the same fields give the same signature. */
function fieldsOf({ raw }: { raw: Hex }) {
  const { to, value, gas, maxFeePerGas, maxPriorityFeePerGas } = parseTransaction(raw)
  return { to, value, gas, maxFeePerGas, maxPriorityFeePerGas }
}

test('sends and waits', async () => {
  const { client, moveHead } = await connect({ head: blocks.transfers - 1 })
  const hash = await client.sendTransaction(fieldsOf(transactions.transfer1559))
  const waiting = client.waitForTransactionReceipt({ hash })
  await moveHead(blocks.transfers + 1)
  expect(await waiting).toMatchObject({ transactionHash: transactions.transfer1559.hash, status: 'success' })
})

test('prepares a transaction', async () => {
  const { client, call } = await connect()
  const transfer = { to: addressOf('bob'), value: parseEther('1') }
  const tip = BigInt(await call('eth_maxPriorityFeePerGas'))
  expect(await client.prepareTransactionRequest(transfer)).toMatchObject({
    nonce: 16,
    gas: 2_277_645n,
    maxPriorityFeePerGas: tip,
  })
})

test('watches every block across null rounds in the ethereum dialect', async () => {
  const { client, moveHead } = await connect({ head: 51 }, '/ethereum')
  const numbers: bigint[] = []
  const stop = client.watchBlocks({
    emitMissed: true,
    emitOnBegin: true,
    onBlock: ({ number }) => numbers.push(number),
  })
  await expect.poll(() => numbers).toEqual([50n])
  await moveHead(57)
  await expect.poll(() => [...new Set(numbers)]).toEqual([50n, 51n, 52n, 53n, 54n, 55n, 56n])
  stop()
})

test('decodes a custom error from a write', async () => {
  const { client } = await connect()
  await expect(client.writeContract({ ...probe, functionName: 'fail', args: [1n] })).rejects.toMatchObject({
    cause: { name: 'ContractFunctionRevertedError', data: { errorName: 'Refused', args: [7n, 'custom'] } },
  })
})

test('types each refusal', async () => {
  const { client } = await connect()
  const types = {
    nonceTooLow: 'NonceTooLowError',
    sameBytesAgain: 'NonceTooLowError',
    notEnoughFunds: 'InsufficientFundsError',
    senderWithoutActor: 'InsufficientFundsError',
    ethereumSizedGas: 'IntrinsicGasTooLowError',
    gasAboveBlockLimit: 'IntrinsicGasTooHighError',
    feeCapBelowMinimum: 'FeeCapTooLowError',
    type1: 'TransactionTypeNotSupportedError',
  }
  for (const [name, type] of Object.entries(types)) {
    const sending = client.sendRawTransaction({ serializedTransaction: refusals[name as keyof typeof types].raw })
    expect(await sending.catch((error) => causesOf(getTransactionError(error, { account: null }))), name).toContain(
      type,
    )
  }
  const tooMuch = { to: addressOf('bob'), value: parseEther('1000000') }
  expect(await client.estimateGas(tooMuch).catch(causesOf)).toContain('InsufficientFundsError')
})

test('reads an outage as one, and not as a revert', async () => {
  const intercept = (method: string) => (method.includes('GasEstimate') ? nodeError('execution reverted') : undefined)
  const { client } = await connect({ node: { intercept } })
  const causes = await client.estimateContractGas({ ...probe, functionName: 'stored' }).catch(causesOf)
  expect(causes).toContain('ResourceUnavailableRpcError')
  expect(String(causes)).not.toMatch(/Revert/)
})
