import { type Abi, encodeFunctionData, type Hex, type TransactionSerializableEIP1559 } from 'viem'
import { signTransaction } from 'viem/accounts'
import { contracts, scenario } from './recording.ts'

type Account = keyof typeof scenario.accounts

export const addressOf = (account: Account): Hex => scenario.accounts[account].address

/** An empty transfer to Bob with ample gas, but for `fields`. */
export const sign = (account: Account, fields: Partial<TransactionSerializableEIP1559> = {}) =>
  signTransaction({
    privateKey: scenario.accounts[account].privateKey,
    transaction: {
      chainId: scenario.chainId,
      to: addressOf('bob'),
      nonce: 0,
      gas: 5_000_000n,
      maxFeePerGas: 2_000_000_000n,
      maxPriorityFeePerGas: 100_000n,
      ...fields,
    },
  })

export const callProbe = (from: Hex, functionName: string, ...args: unknown[]) => ({
  from,
  to: scenario.contracts.Probe,
  data: encodeFunctionData({ abi: contracts.Probe.abi as Abi, functionName, args }),
})

export const isPush = (method: string) => method.startsWith('Filecoin.MpoolPush')

/** What a pool answers when it takes a message. */
export const TAKEN = { result: { '/': scenario.transactions.inPool.cid } }

export const nodeError = (message: string, code = 1, data?: unknown) => ({ error: { code, message, data } })

/** An `intercept` for the recorded node, and a promise that a message has reached its pool. */
export function watchPush() {
  let notify = () => {}
  const pushed = new Promise<void>((resolve) => {
    notify = resolve
  })
  return { pushed, intercept: (method: string) => void (isPush(method) && setImmediate(notify)) }
}
