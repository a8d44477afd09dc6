import { JsonRpcProvider, Wallet } from 'ethers'
import type { Block } from 'viem'
import { expect, onTestFinished, type TestContext, test } from 'vitest'
import { newAccount, newAddress, nextBlock, POLL_MS, reader, url, walletOf } from './endpoint.ts'
import { foundry, useProject } from './tools.ts'

/** How long a test waits for the chain to have a null round before it is skipped. */
const PATIENCE_EPOCHS = BigInt(process.env.NULL_ROUND_EPOCHS ?? 16)

const ethereumUrl = new URL('/ethereum', url).href
/** Only the filecoin dialect tells a null round from an empty block. */
const filecoinUrl = new URL('/rpc/v1', url).href

const { key, address } = await newAccount()
const client = walletOf(key, ethereumUrl)
const { run } = useProject(key)
const to = newAddress()

const isNullRound = (blockNumber: bigint) =>
  walletOf(key, filecoinUrl)
    .getBlock({ blockNumber })
    .then(
      () => false,
      (error) => /null round/.test(error.details) || Promise.reject(error),
    )

async function nullRoundIn(first: bigint, last: bigint) {
  for (let number = first; number <= last; number++) if (await isNullRound(number)) return number
  return undefined
}

/** Resolves to the number of the next null round, once the chain has gone past it. */
async function nextNullRound(skip: TestContext['skip']): Promise<bigint> {
  const start = await reader.getBlockNumber()
  for (let checked = start; checked < start + PATIENCE_EPOCHS; ) {
    const latest = await nextBlock()
    const found = await nullRoundIn(checked + 1n, latest)
    if (found) return found
    checked = latest
  }
  return skip('the chain had no null round')
}

/** Sends the transaction that one behind a gap is waiting for, after a null round or without one. */
const fillGapAfterNullRound = (nonce: number, skip: TestContext['skip']) =>
  nextNullRound(skip).finally(() => client.sendTransaction({ to, nonce }))

const nextNonce = () => client.getTransactionCount({ address, blockTag: 'pending' })

test('viem waits for a receipt across a null round', async ({ skip }) => {
  const nonce = await nextNonce()
  const hash = await client.sendTransaction({ to, nonce: nonce + 1 })
  const [receipt, nullRound] = await Promise.all([
    client.waitForTransactionReceipt({ hash, timeout: 0 }),
    fillGapAfterNullRound(nonce, skip),
  ])
  expect(receipt.blockNumber).toBeGreaterThan(nullRound)
})

test('viem watches an unbroken chain of blocks across a null round', async ({ skip }) => {
  const blocks: Block[] = []
  const errors: Error[] = []
  onTestFinished(
    client.watchBlocks({
      emitMissed: true,
      emitOnBegin: true,
      onBlock: (block) => blocks.push(block),
      onError: (error) => errors.push(error),
    }),
  )
  await expect.poll(() => blocks.length).toBeGreaterThan(0)
  const nullRound = await nextNullRound(skip)
  await expect.poll(() => blocks.at(-1)?.number).toBeGreaterThan(nullRound)
  const at = blocks.findIndex(({ number }) => number === nullRound)
  expect(blocks[at]).toMatchObject({
    parentHash: blocks[at - 1]?.hash,
    hash: blocks[at + 1]?.parentHash,
    transactions: [],
  })
  expect(errors).toEqual([])
})

test('ethers finds a replacement across a null round, in a wait begun after it', async ({ skip }) => {
  const provider = new JsonRpcProvider(ethereumUrl, undefined, { pollingInterval: POLL_MS, cacheTimeout: -1 })
  onTestFinished(() => provider.destroy())
  const wallet = new Wallet(key, provider)
  const nonce = await nextNonce()
  const slow = await wallet.sendTransaction({ to, nonce: nonce + 1 })
  const fees = 3n * (slow.maxFeePerGas as bigint)
  const fast = await wallet.sendTransaction({ to, nonce: nonce + 1, maxFeePerGas: fees, maxPriorityFeePerGas: fees })
  await fillGapAfterNullRound(nonce, skip)
  expect((await fast.wait())?.status).toBe(1)
  await expect(slow.wait()).rejects.toMatchObject({ code: 'TRANSACTION_REPLACED', hash: fast.hash })
})

test('Foundry counts confirmations across a null round', async ({ skip }) => {
  const waiting = ['--confirmations', String(PATIENCE_EPOCHS), '--timeout', '3000']
  const output = await run(
    foundry('cast'),
    'send',
    to,
    '--json',
    '--rpc-url',
    ethereumUrl,
    '--private-key',
    key,
    ...waiting,
  )
  const mined = BigInt(JSON.parse(output).blockNumber)
  const last = mined + PATIENCE_EPOCHS - 1n
  expect(await client.getBlockNumber()).toBeGreaterThanOrEqual(last)
  if (!(await nullRoundIn(mined, last))) skip('the chain had no null round')
})
