import { execFileSync } from 'node:child_process'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { reasonOf } from '../../../src/store/redis/client.ts'
import { span } from '../../../src/support/index.ts'
import { runCommand } from '../../support/command.ts'
import { describeWithRedis, freePort, type TestRedis, useRedis } from '../../support/redis.ts'
import { bytes, hashOf, MINUTE, useStorage } from '../../support/redis-gateways.ts'
import { startReplayNode } from '../../support/replay-node.ts'

const password = 'p@ss/word'
const login = `:${encodeURIComponent(password)}@`
const hostsOf = (servers: TestRedis[]) => servers.map(({ port }) => `127.0.0.1:${port}`).join(',')

/** Every kind of command and script that the gateway sends. */
async function exercise({ store, history, write, search, find }: ReturnType<typeof useStorage>) {
  for (const key of span(1, 20).map(String)) {
    expect(await store.swap(key, undefined, bytes('a'), MINUTE)).toBe(true)
    await store.set(key, bytes(key), MINUTE)
    expect([await store.get(key), await store.add(`count:${key}`, 2, MINUTE)]).toEqual([bytes(key), 2])
  }
  await history.note(500, span(100, 200).map(hashOf))
  await write(
    'hashes',
    [0, 50],
    span(0, 50).map((height) => ({ key: hashOf(height), height })),
  )
  expect(await Promise.all([7, 150, 999].map((seed) => find(hashOf(seed))))).toEqual([[7], [500], []])

  // Several segments, which one command reads.
  const entries = [7, 200_000].map((height) => ({ key: hashOf('party'), height }))
  await write('accounts', [0, 200_000], entries)
  const query = { kind: 'accounts', conditions: [[hashOf('party'), hashOf('other')]] }
  expect(await search(query, [0, 300_000])).toMatchObject({
    covered: [[0, 200_000]],
    heights: [7, 200_000],
  })
}

describeWithRedis('other ways to run Redis', () => {
  test('a cluster serves, and the loss of a shard is noticed', async () => {
    const shards: TestRedis[] = []
    for (const at of span(0, 2)) {
      const bus = await freePort()
      const shard = await useRedis({ password, config: ['cluster-enabled yes', `cluster-port ${bus}`] })
      await shard.client.cluster('ADDSLOTS', ...span(at * 5462, Math.min(16_383, at * 5462 + 5461)))
      await shards[0]?.client.call('CLUSTER', 'MEET', '127.0.0.1', shard.port, bus)
      shards.push(shard)
    }
    for (const { client } of shards) await expect.poll(() => client.cluster('INFO')).toContain('cluster_state:ok')

    const url = `redis+cluster://${login}${hostsOf(shards.slice(0, 2))}`
    await exercise(useStorage(url))
    for (const { client } of shards) expect(await client.dbsize()).toBeGreaterThan(300)

    await shards[2].client.flushall()
    const { search, store } = useStorage(url)
    const searchFor = (seed) => search({ kind: 'hashes', conditions: [[hashOf(seed)]] }, [0, 50])
    const outcomeOf = ({ heights, covered }) => `${heights.length} found, ${covered.length ? 'covered' : 'a gap'}`
    const outcomes = async () =>
      new Set(await Promise.all(span(0, 50).map((seed) => searchFor(seed).then(outcomeOf, ({ code }) => code))))
    expect(await outcomes()).toEqual(new Set(['1 found, covered', '0 found, a gap']))

    await shards[2].kill()
    expect(await outcomes()).toEqual(new Set(['1 found, covered', -32002]))
    await shards[2].restart()
    await expect
      .poll(() => Promise.all(span(1, 20).map((key) => store.add(`again:${key}`, 1, MINUTE))))
      .toHaveLength(20)
  })

  test('sentinels name the master, and the new one after it dies', async () => {
    const master = await useRedis({ password, config: ['repl-diskless-sync-delay 0'] })
    const replica = await useRedis({
      password,
      config: [`replicaof 127.0.0.1 ${master.port}`, `masterauth "${password}"`],
    })
    await expect.poll(() => replica.client.info('replication')).toContain('master_link_status:up')
    const sentinel = await useRedis({
      sentinel: true,
      password: 'watchword',
      config: [
        `sentinel monitor main 127.0.0.1 ${master.port} 1`,
        `sentinel auth-pass main "${password}"`,
        'sentinel down-after-milliseconds main 2000',
        'sentinel failover-timeout main 3000',
      ],
    })
    const storage = useStorage(`redis+sentinel://${login}${hostsOf([sentinel])}/main/1?sentinelPassword=watchword`)
    await exercise(storage)
    await expect
      .poll(() => replica.client.info('keyspace'))
      .toContain((await master.client.info('keyspace')).match(/db1:keys=\d+/)[0])

    await master.kill()
    await expect.poll(() => storage.store.add('after', 1, MINUTE), { timeout: 90_000 }).toBeGreaterThan(0)
    expect(await replica.client.info('replication')).toContain('role:master')
    expect(await storage.find(hashOf(7))).toEqual([7])
  })

  test('TLS is used, with a certificate that is trusted and no other', async () => {
    const folder = mkdtempSync(join(tmpdir(), 'fevm-tls-'))
    onTestFinished(() => rmSync(folder, { recursive: true }))
    const [key, certificate] = [join(folder, 'key.pem'), join(folder, 'certificate.pem')]
    const request = 'req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=redis -addext subjectAltName=IP:127.0.0.1'
    execFileSync('openssl', [...request.split(' '), '-keyout', key, '-out', certificate], { stdio: 'ignore' })
    const port = await freePort()
    const config = [
      `tls-port ${port}`,
      `tls-cert-file "${certificate}"`,
      `tls-key-file "${key}"`,
      'tls-auth-clients no',
    ]
    const redis = await useRedis({ password, config })
    const url = `rediss://${login}127.0.0.1:${port}`
    expect(await useStorage(url).store.get('key').catch(reasonOf)).toMatch(/self.signed certificate/)

    const node = await startReplayNode()
    onTestFinished(node.close)
    const args = ['index', '--from', '0', '--to', '68', '--upstream', node.url, '--redis', url]
    const { output } = await runCommand(args, { NODE_EXTRA_CA_CERTS: certificate }).ended
    expect(output).toContain('Epochs 0 to 68 are indexed')
    expect(await redis.client.keys('*:index:kinds:*')).toHaveLength(8)
  })
})
