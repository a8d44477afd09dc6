// What the questions are about: contracts, transactions of every kind, and a head that is never empty.

import { readFileSync } from 'node:fs'
import { encodeDeployData, encodeFunctionData, getContractAddress, type Hex } from 'viem'
import { afterAll } from 'vitest'
import { newAccount, newAddress, nextBlock, probe, walletOf } from '../clients/endpoint.ts'
import { lotus } from './nodes.ts'

export const token = JSON.parse(
  readFileSync(new URL('../../../recording/contracts/compiled.json', import.meta.url), 'utf8'),
).Token

export const account = await newAccount()
const wallet = walletOf(account.key)
let nonce = 0

const send = (fields: { to?: Hex; data?: Hex; value?: bigint }) =>
  wallet.sendTransaction({ ...fields, nonce: nonce++, gas: 300_000_000n })

export const toProbe = (functionName: string, ...args: unknown[]) =>
  encodeFunctionData({ abi: probe.abi, functionName, args })

const nextContract = () => getContractAddress({ from: account.address, nonce: BigInt(nonce) })
const deployToken = () => send({ data: encodeDeployData({ ...token, args: [10n ** 20n] }) })

export const contract = nextContract()
export const hashes = [
  await send({ data: probe.bytecode }),
  await send({ to: newAddress(), value: 7n }),
  await send({ to: contract, data: toProbe('store', 5n), value: 9n }),
  await send({ to: contract, data: toProbe('manyLogs', 3n) }),
  await send({ to: contract, data: toProbe('nest', contract) }),
  await send({ to: contract, data: toProbe('fail', 1n) }),
  await send({ to: contract, data: toProbe('spawn', 3n) }),
]
export const receipts = await Promise.all(hashes.map((hash) => wallet.waitForTransactionReceipt({ hash })))

/** The contracts that the traffic has deployed or is about to, newest first. */
export const deployed: Hex[] = []
let isBusy = true

async function keepBusy() {
  for (let round = 6n; isBusy; round++) {
    await send({ to: contract, data: toProbe('store', round), value: 1n })
    deployed.unshift(nextContract())
    await deployToken()
    await nextBlock()
  }
}

const traffic = keepBusy()
afterAll(async () => {
  isBusy = false
  await traffic
})

export const idOf = async (address: Hex): Promise<string> =>
  lotus('Filecoin.StateLookupID', await lotus('Filecoin.EthAddressToFilecoinAddress', address), null)
