import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { FINALITY } from '../../src/chain/view.ts'
import { nullRoundHash } from '../../src/codec/dialect.ts'
import { createMemoryIndex } from '../../src/indexer/memory.ts'
import { includes } from '../../src/indexer/ranges.ts'
import type { IndexStore } from '../../src/indexer/store.ts'
import { span } from '../../src/support/index.ts'
import { describeWithRedis, useRedis } from '../support/redis.ts'
import { hashOf, useStorage } from '../support/redis-gateways.ts'
import { startWorkerdAround } from '../support/worker/around.ts'

const ALL = [0, 999] as const
const [EVEN, THIRD] = ['even', 'third'].map(hashOf)
const transactionIn = (name, height) => hashOf(`transaction ${name} ${height}`)

/** Each letter is a tipset of the branch with that name, and each dot a null round. */
function chainOf(letters: string) {
  let parent = hashOf('genesis')
  const epochs = [...letters].map((name, height) => {
    if (name === '.') return { height, hash: nullRoundHash(parent, height), parent, keys: { hashes: [], logs: [] } }
    const logs = [height % 2 ? [] : EVEN, height % 3 ? [] : THIRD].flat()
    const epoch = {
      height,
      hash: hashOf(parent + name + height),
      parent,
      keys: { hashes: [transactionIn(name, height)], logs },
    }
    parent = epoch.hash
    return epoch
  })
  const hashes = epochs.map(({ hash }) => hash)
  const branch = {
    hashes,
    head: { height: letters.length + FINALITY, hash: parent },
    latest: { height: letters.length - 1 },
    canonical: async (height, hash) => hashes[height] === hash,
  }
  return { epochs, branch }
}

function indexContract(open: () => IndexStore | Promise<IndexStore>) {
  const find = (store, hash, branch) => store.search({ kind: 'hashes', conditions: [[hash]] }, ALL, branch)

  test('covers nothing at first, and nothing for a note', async () => {
    const [store, { branch }] = [await open(), chainOf('aaa')]
    expect(await find(store, EVEN, branch)).toEqual({ heights: [], covered: [] })
    await store.note(2, [EVEN, THIRD])
    expect(await find(store, EVEN, branch)).toEqual({ heights: [2], covered: [] })
  })

  test.each(['oldest', 'newest'])('finds the hashes beside null rounds, put %s first and twice', async (first) => {
    const [store, { epochs, branch }] = [await open(), chainOf('a.a..a')]
    for (const epoch of first === 'oldest' ? epochs : epochs.toReversed()) await store.put([epoch], branch)
    await store.put(epochs, branch)
    for (const height of [0, 2, 5])
      expect(await find(store, transactionIn('a', height), branch)).toEqual({ heights: [height], covered: [[0, 5]] })
  })

  test('covers each kind only where it was put', async () => {
    const [store, { epochs, branch }] = [await open(), chainOf('aaaaaa')]
    await store.put([...epochs.slice(0, 2), { ...epochs[2], keys: { hashes: [] } }, ...epochs.slice(4)], branch)
    expect(await store.coverage('hashes', ALL, branch)).toEqual([
      [0, 2],
      [4, 5],
    ])
    expect(await store.coverage('logs', [1, 4], branch)).toEqual([
      [1, 1],
      [4, 4],
    ])
    expect(await store.coverage('accounts', ALL, branch)).toEqual([])
  })

  test('gives the epochs of a range that hold a key of every condition', async () => {
    const [store, { epochs, branch }] = [await open(), chainOf('aaaa.aaaaaaaaa')]
    await store.put(epochs, branch)
    const heightsOf = async (...conditions) =>
      (await store.search({ kind: 'logs', conditions }, [1, 9], branch)).heights.sort((a, b) => a - b)
    expect(await heightsOf([EVEN], [THIRD])).toEqual([6])
    expect(await heightsOf([EVEN, THIRD])).toEqual([2, 3, 6, 8, 9])
    const others = span(1, 50).map((at) => hashOf(`other ${at}`))
    expect(await heightsOf(others.slice(0, 1))).toEqual([])
    expect(await heightsOf([...others, EVEN], [THIRD, ...others])).toEqual([6])
  })

  test.each([
    ['the newest tipsets are replaced', 'aaaaaa', 'aaaabbb'],
    ['a null round is filled', 'aaa..a', 'aaa.bb'],
    ['a tipset becomes a null round', 'aaaaaa', 'aaa.bb'],
    ['the chain gets shorter', 'aaaaaa', 'aabb'],
    ['the chain is run again', 'aaaaaa', 'abbbbbbb'],
  ])('covers no replaced epoch when %s, and all once they are put again', async (_, before, after) => {
    const [store, old, next] = [await open(), chainOf(before), chainOf(after)]
    await store.put(old.epochs, old.branch)
    const replaced = span(0, 9).filter((height) => old.branch.hashes[height] !== next.branch.hashes[height])
    const { covered } = await find(store, EVEN, next.branch)
    expect(replaced.filter((height) => includes(covered, height))).toEqual([])

    await store.put(next.epochs, next.branch)
    const height = after.indexOf('b')
    const found = await find(store, transactionIn('b', height), next.branch)
    expect(found).toEqual({ heights: [height], covered: [[0, after.length - 1]] })
    // A request that is still on the old branch.
    const stale = await find(store, transactionIn('a', 5), old.branch)
    expect(stale.heights).toEqual([5])
  })
}

describe('the index in memory', () => indexContract(() => createMemoryIndex({ indexWindow: 100, cacheMb: 1 })))

describeWithRedis('the index in Redis', () => indexContract(async () => useStorage((await useRedis()).url).history))

describe('the index in a Durable Object', () => {
  let workerd
  beforeAll(async () => {
    workerd = await startWorkerdAround('index-store.js')
  })
  afterAll(() => workerd.close())

  indexContract(() => {
    const url = `${workerd.url}/${crypto.randomUUID()}`
    const remote =
      (operation: string) =>
      async (...args) =>
        (await (await fetch(`${url}/${operation}`, { method: 'POST', body: JSON.stringify(args) })).json()).result
    return { put: remote('put'), note: remote('note'), search: remote('search'), coverage: remote('coverage') }
  })
})
