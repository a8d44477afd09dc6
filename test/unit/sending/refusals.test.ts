import { expect, test } from 'vitest'
import type { Message } from '../../../src/codec/message.ts'
import { reword } from '../../../src/sending/errors.ts'

const message = { nonce: 7n, gasLimit: 21_000n, gasFeeCap: 50n, gasPremium: 40n } as Message

const NO_FUNDS = 'insufficient funds for gas * price + value'

test.each([
  [
    'message nonce has too big a gap from expected nonce (Nonce: 7, nextNonce: 2): unfulfilled nonce gap',
    'nonce too high: tx nonce 7, next nonce 2',
  ],
  ['minimum expected nonce is 9, got 7: message nonce too low', 'nonce too low: tx nonce 7, next nonce 9'],
  [
    'message from t01 with nonce 7 already in mpool, increase GasPremium to 45 from 40 to trigger replace by fee: replace by fee has too low GasPremium',
    'replacement transaction underpriced: tip 40, minimum needed 45',
  ],
  ["message not valid for block inclusion: 'GasLimit' field 0 must be positive", 'intrinsic gas too low: gas 21000. '],
  [
    'not enough funds including pending messages (required: 2 FIL, balance: 1 FIL): validation failure',
    `${NO_FUNDS}, with the account's pending transactions`,
  ],
  ['failed to add locked: too many pending messages for actor', 'account limit exceeded'],
  ['sender actor t410fabc is not a valid top-level sender', 'sender not an eoa'],
])("rewords Lotus's %s", (text, words) => {
  expect(reword(text, message)?.error.message.slice(0, words.length)).toBe(words)
})

test.each([
  ['Message with sequence already in mempool', 'already known'],
  ['gas price is lower than min gas price', 'replacement transaction underpriced: tip 40'],
  ['Message sequence too low', 'nonce too low: tx nonce 7'],
  ['unfulfilled nonce gap', 'nonce too high: tx nonce 7'],
  ['gas fee cap is too low', 'max fee per gas less than block base fee: maxFeePerGas 50'],
  [
    "Validation Error: GasFeeCap doesn't meet base fee lower bound for inclusion in the next 20 blocks (GasFeeCap: 50, baseFeeLowerBound:100)",
    'max fee per gas less than block base fee: maxFeePerGas 50',
  ],
  [
    'gas_limit 21000 cannot be less than cost 749163 of storing a message on chain',
    'intrinsic gas too low: gas 21000, minimum needed 749163',
  ],
  ['gas_limit 11000000000 cannot be greater than block gas limit', 'exceeds block gas limit'],
  ['Not enough funds to execute transaction, balance: 1, required: 2', NO_FUNDS],
  ['Message is too big', 'oversized data'],
  ['Too many pending messages from actor t01 (trusted: false)', 'account limit exceeded'],
  ['Sender actor is not a valid top-level sender', 'sender not an eoa'],
])("rewords Forest's %s", (text, words) => {
  expect(reword(text, message)?.error.message.slice(0, words.length)).toBe(words)
})

test('leaves alone what is no refusal', () => {
  expect(reword('error publishing message: context canceled', message)).toBeUndefined()
})

test("a weak replacement is no used nonce to ethers, though it has Lotus's words too", () => {
  const { error } =
    reword('message from t01 with nonce 7 already in mpool: replace by fee has too low GasPremium', message) ?? {}
  expect(error?.lotusMessage).toBe('replace by fee has too low GasPremium')
  expect(error?.message).not.toMatch(/nonce/i)
})
