// What the indexers' suite asks. ETHEREUM_RPC_URL is the ethereum dialect, if that is not at /ethereum. REFERENCE_URL is
// where the chain's own rows are read, if not from RPC_URL. A POST to REORG_URL must replace the last 15 to 25 tipsets,
// and without it the re-org is skipped.

import { BaseError, createClient, createPublicClient, type Hex, http, RpcRequestError, walletActions } from 'viem'
import { privateKeyToAccount } from 'viem/accounts'
import { vi } from 'vitest'

const NULL_ROUND = 12

function required(name: string) {
  const value = process.env[name]
  if (!value) throw new Error(`set ${name}; see docs/testing.md`)
  return value
}

const readerOf = (url: string) => createPublicClient({ transport: http(url), cacheTime: 0, pollingInterval: 500 })

const filecoinUrl = required('RPC_URL')
export const ethereumUrl = process.env.ETHEREUM_RPC_URL ?? new URL('/ethereum', filecoinUrl).href

export const reader = readerOf(ethereumUrl)
export const chainId = await reader.getChainId()
export const wallet = createClient({
  account: privateKeyToAccount(required('PRIVATE_KEY') as Hex),
  transport: http(ethereumUrl),
}).extend(walletActions)

/** Says what the chain holds. Another implementation, such as Lotus's own, makes the comparison independent. */
export const reference = readerOf(process.env.REFERENCE_URL ?? filecoinUrl)

export const until = (isMet: () => Promise<unknown>) => vi.waitUntil(isMet, { timeout: 7_200_000, interval: 500 })

export const latest = async () => Number(await reader.getBlockNumber())

/** The reference's block at a number, or undefined at a null round. */
export const realBlock = (number: number) =>
  reference.getBlock({ blockNumber: BigInt(number) }).catch((error: unknown) => {
    const cause = error instanceof BaseError && error.walk((inner) => inner instanceof RpcRequestError)
    if (cause instanceof RpcRequestError && cause.code === NULL_ROUND) return undefined
    throw error
  })

/** Waits until a null round that is still to come has passed. */
export async function nextNullRound() {
  for (let number = (await latest()) + 1; ; number++) {
    await until(async () => (await reference.getBlockNumber()) >= number)
    if (!(await realBlock(number))) return
  }
}
