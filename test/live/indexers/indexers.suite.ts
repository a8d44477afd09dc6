import { afterAll, beforeAll, expect, onTestFailed, test } from 'vitest'
import { type Activity, startActivity } from './activity.ts'
import { latest, nextNullRound, reference, until } from './endpoint.ts'
import { type Indexer, startIndexers } from './indexers.ts'
import { chainRows, comparable } from './rows.ts'

// Both indexers take what is older than this by ranges, and what is newer block by block.
const FINALITY = 30

const { REORG_URL } = process.env

let activity: Activity
let indexers: Indexer[] = []

beforeAll(async () => {
  activity = await startActivity()
  await activity.burst()
  await nextNullRound()
  const { blockNumber } = await activity.burst()
  await until(async () => (await latest()) > Number(blockNumber) + FINALITY)
  indexers = await startIndexers(activity)
})

afterAll(async () => {
  await Promise.all(indexers.map((indexer) => indexer.stop()))
})

/** Waits until every indexer's rows equal the chain's up to the latest block, and returns them. */
async function expectAgreement() {
  const toBlock = await latest()
  await until(async () => (await reference.getBlockNumber()) >= toBlock)
  const rows = await chainRows(activity, toBlock)
  let awaited: Indexer | undefined
  onTestFailed(() => console.error(awaited?.output()))
  for (const indexer of indexers) {
    awaited = indexer
    await Promise.race([
      expect.poll(async () => comparable(await indexer.rows(), toBlock), { message: indexer.name }).toEqual(rows),
      indexer.closed.then(() => expect.fail(`${indexer.name} exited`)),
    ])
  }
  return rows
}

const count = (rows: string[], kind: string) => rows.filter((row) => row.startsWith(kind)).length

test('they index history that holds a null round', async () => {
  const rows = await expectAgreement()
  expect([count(rows, 'transfer'), count(rows, 'store')]).toEqual([9, 4])
})

test('they follow the tip across a null round', async () => {
  await activity.burst()
  await nextNullRound()
  await activity.burst()
  const rows = await expectAgreement()
  expect([count(rows, 'transfer'), count(rows, 'store')]).toEqual([17, 8])
})

test.runIf(REORG_URL)('they take back what a re-org undoes, and go on', async () => {
  const { blockHash } = await activity.burst()
  const inLosingBlock = (rows: string[]) => rows.filter((row) => row.includes(blockHash))
  expect(count(inLosingBlock(await expectAgreement()), 'transfer')).toBeGreaterThan(0)

  expect((await fetch(String(REORG_URL), { method: 'POST' })).ok).toBe(true)
  await nextNullRound()
  await activity.burst()
  expect(inLosingBlock(await expectAgreement())).toEqual([])
})
