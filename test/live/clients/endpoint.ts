// What the clients' suites share. Each file spends 20 or 40 FIL, and runs alone as `npx vitest run foundry`.
// PYTHON names a Python that has web3. SYNAPSE_CONTRACTS names the contracts' addresses, so that the SDK also pays on a
// chain other than calibration. NULL_ROUND_EPOCHS is how long to wait for a null round before that test is skipped.
// The tests that speed a transaction up need the node that mines, since its peers take no replacement behind a nonce gap.

import { readFileSync } from 'node:fs'
import {
  type Abi,
  createPublicClient,
  createWalletClient,
  defineChain,
  type Hex,
  http,
  parseEther,
  publicActions,
} from 'viem'
import { generatePrivateKey, privateKeyToAccount, privateKeyToAddress } from 'viem/accounts'
import { vi } from 'vitest'

function required(name: string): string {
  const value = process.env[name]
  if (!value) throw new Error(`set ${name}; see docs/testing.md`)
  return value
}

export const url = required('RPC_URL')
export const POLL_MS = 250

export const reader = createPublicClient({ transport: http(url), cacheTime: 0, pollingInterval: POLL_MS })
export const chainId = await reader.getChainId()

export const probe: { abi: Abi; bytecode: Hex } = JSON.parse(
  readFileSync(new URL('../../../recording/contracts/compiled.json', import.meta.url), 'utf8'),
).Probe

export const walletOf = (key: Hex, at = url) =>
  createWalletClient({
    account: privateKeyToAccount(key),
    chain: defineChain({
      id: chainId,
      name: 'Filecoin',
      nativeCurrency: { name: 'Filecoin', symbol: 'FIL', decimals: 18 },
      rpcUrls: { default: { http: [at] } },
    }),
    // sendTransactionSync waits for a receipt within one request.
    transport: http(at, { timeout: 600_000 }),
    cacheTime: 0,
    pollingInterval: POLL_MS,
  }).extend(publicActions)

const until = (isMet: () => Promise<unknown>) => vi.waitUntil(isMet, { timeout: 600_000, interval: POLL_MS })

/** The number of the latest block, once that has changed. */
export async function nextBlock(): Promise<bigint> {
  const last = await reader.getBlockNumber()
  await until(async () => (await reader.getBlockNumber()) > last)
  return reader.getBlockNumber()
}

export const newAddress = () => privateKeyToAddress(generatePrivateKey())

export const FUNDS = parseEther('20')

/** A new account that has received FUNDS and sent nothing. */
export async function newAccount(): Promise<{ key: Hex; address: Hex }> {
  const key = generatePrivateKey()
  const address = privateKeyToAddress(key)
  await walletOf(required('PRIVATE_KEY') as Hex).sendTransaction({ to: address, value: FUNDS })
  await until(() => reader.getBalance({ address }))
  return { key, address }
}
