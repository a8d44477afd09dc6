import { expect, test } from 'vitest'
import { createEpochReader } from '../../../src/indexer/keys.ts'
import { FORMAT_VERSION } from '../../../src/store/index.ts'
import { fromEnvelope, toEnvelope } from '../../../src/store/redis/envelope.ts'
import { useGateway } from '../../support/gateway.ts'
import { scenario } from '../../support/recording.ts'
import { describeWithRedis, useRedis } from '../../support/redis.ts'
import { bytes, MINUTE, PATIENT, PREFIX, useStorage } from '../../support/redis-gateways.ts'

// Later releases must read what is pinned here. To change any of it, raise FORMAT_VERSION.

const RECORDED = 'fevm:1:31415926-959d1c4ae22ddd63:'
const HASH = `0x${'0123456789abcdef'.repeat(4)}` as const
const hex = (value: Uint8Array | null) => Buffer.from(value ?? []).toString('hex')

/** Checksum, stamp, encoding and body. */
const SMALL = ['c5a25abe6884c793aefef289', '01020304', '00', '68656c6c6f'].join('')
const LARGE = [
  'df2d7b6551109e6a42e9dc5b',
  '01020304',
  '01',
  '1f8b0800000000000203edc13101000000c2a0aceb5fc21a1e40010000ef06c83cdc5eb80b0000',
].join('')

describeWithRedis(`the stored formats of version ${FORMAT_VERSION}`, () => {
  test('checksummed envelopes are read, and written alike but for the stamp', async () => {
    const { url, client } = await useRedis()
    const { store } = useStorage(url)
    await client.mset(`${PREFIX}small`, Buffer.from(SMALL, 'hex'), `${PREFIX}large`, Buffer.from(LARGE, 'hex'))
    expect([await store.get('small'), await store.get('large')]).toEqual([bytes('hello'), bytes('a'.repeat(3000))])

    await store.set('small', bytes('hello'), MINUTE)
    await store.set('large', bytes('a'.repeat(3000)), MINUTE)
    await store.add('count', 12, MINUTE)
    const written = async (name: string) =>
      hex(await client.getBuffer(PREFIX + name)).replace(/(?<=^.{24}).{8}/, '01020304')
    expect(await written('small')).toBe(SMALL)
    // Past gzip's magic number, the bytes depend on the runtime's zlib.
    expect((await written('large')).slice(0, 38)).toBe(LARGE.slice(0, 38))
    expect(await client.get(`${PREFIX}count`)).toBe('12')
  })

  test('the archive', async () => {
    const { url, client } = await useRedis()
    const { history, write } = useStorage(url)
    await history.note(300, [HASH])
    await write('hashes', [10, 20], [{ key: HASH, height: 17 }])

    expect(await client.smembers(`${PREFIX}seen:{0}123456789abcdef`)).toEqual(['300'])
    expect(await client.hgetallBuffer(`${PREFIX}index:bucket:4`)).toEqual({
      345: Buffer.from('2d383e93\x67\x89\xab\xcd\x00\x00\x00\x11', 'latin1'),
      covers: Buffer.from('faa5172c1 [[10,20]]'),
    })
    const record = `${PREFIX}index:kinds:7`
    expect(await fromEnvelope(record, (await client.getBuffer(record)) as Buffer)).toEqual(
      bytes('{"hashes":[[10,20]]}'),
    )
    expect(await client.zrange(`${PREFIX}index:anchors`, 0, -1, 'WITHSCORES')).toEqual([' 0x01', '20'])
    expect(await client.dbsize()).toBe(1 + 1024 + 8 + 1)

    // Version 0.1 left no anchor, and had another record of closed ranges of hashes.
    await client.del(`${PREFIX}index:anchors`, ...(await client.keys('*:index:kinds:*')))
    const old = `${PREFIX}index:filled:7`
    await client.set(old, Buffer.from(await toEnvelope(old, bytes('[[10,20]]'))))
    const replica = useStorage(url)
    const found = await replica.search({ kind: 'hashes', conditions: [[HASH]] }, [0, 999])
    expect(found).toEqual({ heights: [300, 17], covered: [[10, 20]] })
    expect(await replica.history.promisedHashes()).toEqual({ kind: 'hashes', from: 10 })
  })

  // A checksum covers the key and every byte of the value.
  test("the keys and values of a tipset's cache namespaces", async () => {
    const { url, client } = await useRedis()
    const { call, chain } = await useGateway({ settings: { redis: url, ...PATIENT } })
    const { hash } = await call('eth_getBlockByNumber', scenario.blocks.frames, true)
    await Promise.all([call('eth_getBlockReceipts', hash), call('trace_block', hash)])
    await createEpochReader(chain)(await chain.head.current(), scenario.blocks.frames, ['hashes'])

    async function checksums() {
      const keys = (await client.keys(`*${hash}`)).filter((key) => !key.includes(':keys-')).sort()
      const checksumOf = async (key: string) => hex(await client.getrangeBuffer(key, 0, 11))
      return Promise.all(keys.map(async (key) => `${key.replace(hash, 'HASH')} ${await checksumOf(key)}`))
    }
    await expect
      .poll(checksums)
      .toEqual([
        `${RECORDED}bloom:HASH 99fe84a237350d34b3000eb7`,
        `${RECORDED}hashes:HASH 94ecbbf14059b89900ddecf7`,
        `${RECORDED}logs:HASH 8f22d102724e25eb2418f0fc`,
        `${RECORDED}tipset:HASH 0d23574264be519af8307f9f`,
        `${RECORDED}traces:HASH a45e60dc0b6d57954668d103`,
      ])

    const replica = await useGateway({ settings: { redis: url, ...PATIENT } })
    const [block, receipts] = [
      await replica.call('eth_getBlockByHash', hash, true),
      await call('eth_getBlockReceipts', hash),
    ]
    expect(block.transactions[0].gasPrice).toBe(receipts[0].effectiveGasPrice)
  })

  test('a filter, which cannot be made again from the node', async () => {
    const { url } = await useRedis()
    const { call, chain } = await useGateway({ settings: { redis: url, ...PATIENT } })
    const { height, tipset, child } = await chain.rounds.get(scenario.blocks.tokens - 1)
    const record = {
      watch: {
        kind: 'chain',
        dialect: 'filecoin',
        cursor: { height, hash: tipset.hash, child: child.key },
        roseAt: 1_700_000_000_000,
        logs: { query: { criteria: { addresses: [scenario.contracts.Token], topics: [] } } },
      },
      lease: { client: '127.0.0.1', weight: 1, period: 1_888_888 },
    }
    await chain.storage.store.set(`filter:${HASH}`, bytes(JSON.stringify(record)), MINUTE)
    const logs = await call('eth_getLogs', { address: scenario.contracts.Token, fromBlock: scenario.blocks.tokens })
    expect(logs).not.toEqual([])
    expect(await call('eth_getFilterChanges', HASH)).toEqual(logs)
  })
})
