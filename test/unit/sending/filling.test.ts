import { parseEther, parseTransaction, toHex } from 'viem'
import { afterAll, expect, test } from 'vitest'
import { startGateway } from '../../support/gateway.ts'
import { scenario } from '../../support/recording.ts'
import { addressOf, callProbe } from '../../support/sending.ts'

const { call, ask, close } = await startGateway()
afterAll(close)

const transfer = { from: addressOf('alice'), to: addressOf('bob'), value: toHex(parseEther('1')) }
const fill = async (fields: object = {}) => (await call('eth_fillTransaction', { ...transfer, ...fields })).tx

test('fills in what the other methods would give', async () => {
  const { raw, tx } = await call('eth_fillTransaction', transfer)
  const tip = await call('eth_maxPriorityFeePerGas')
  expect(tx).toMatchObject({
    ...transfer,
    type: '0x2',
    chainId: toHex(scenario.chainId),
    nonce: await call('eth_getTransactionCount', transfer.from, 'pending'),
    gas: await call('eth_estimateGas', transfer),
    maxPriorityFeePerGas: tip,
    maxFeePerGas: toHex(2 * (await call('eth_baseFee')) + Number(tip)),
    accessList: [],
  })
  expect(tx).not.toHaveProperty('gasPrice')
  expect(parseTransaction(raw)).toMatchObject({ to: tx.to, nonce: 16, gas: BigInt(tx.gas), chainId: scenario.chainId })
})

test('the access list of a call that reverts is a result that says so', async () => {
  expect(await call('eth_createAccessList', callProbe(transfer.from, 'fail', 0n))).toEqual({
    accessList: [],
    gasUsed: expect.stringMatching(/^0x[1-9a-f]/),
    error: 'execution reverted: plain words',
  })
})

test('keeps what is given', async () => {
  const given = {
    to: null,
    nonce: '0x0',
    gas: '0x5208',
    maxFeePerGas: '0x9',
    maxPriorityFeePerGas: '0x0',
    input: '0x60',
  }
  expect(await fill(given)).toMatchObject(given)
  expect(await fill({ maxFeePerGas: '0x9' })).toMatchObject({ maxFeePerGas: '0x9', maxPriorityFeePerGas: '0x9' })
})

test('makes a legacy transaction of one that has a gas price or asks for it', async () => {
  const legacy = { type: '0x0', chainId: toHex(scenario.chainId) }
  expect(await fill({ gasPrice: '0x7' })).toMatchObject({ ...legacy, gasPrice: '0x7' })
  expect(await fill({ type: '0x0' })).toMatchObject({ ...legacy, gasPrice: await call('eth_gasPrice') })
  expect(await fill({ type: '0x0' })).not.toHaveProperty('maxFeePerGas')
})

test.each([
  [{ gasPrice: '0x1', maxFeePerGas: '0x1' }, /^both gasPrice and/],
  [{ maxFeePerGas: '0x1', maxPriorityFeePerGas: '0x2' }, /^max priority fee per gas higher/],
  [{ type: '0x1' }, /^transaction type not valid/],
  [{ accessList: [{ address: transfer.to, storageKeys: [] }] }, /empty access list/],
  [{ chainId: '0x1' }, /^chainId does not match/],
  [{ ...callProbe(transfer.from, 'fail', 0n), value: '0x0' }, /^execution reverted: plain words; /],
])('refuses what could not be sent %#', async (fields, words) => {
  await expect(fill(fields)).rejects.toThrow(words)
})

test.each([
  ['eth_getProof', [transfer.to, [], 'latest'], 'Merkle Patricia'],
  ['eth_sendTransaction', [transfer], 'eth_sendRawTransaction'],
  ['eth_sign', [transfer.from, '0x'], 'no keys'],
  ['eth_signTypedData_v4', [transfer.from, '{}'], 'no keys'],
  ['eth_blobBaseFee', [], 'no blobs'],
  ['eth_getWork', [], 'proof of work'],
])('%s says why it cannot exist', async (method, params, reason) => {
  const { error } = await ask(method, params)
  expect(error).toEqual({
    code: -32601,
    message: expect.stringMatching(`^the method \\w+ does not exist here: .*${reason}`),
  })
})
