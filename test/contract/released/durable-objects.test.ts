import { readFileSync } from 'node:fs'
import { expect, onTestFinished, test } from 'vitest'
import { nullRoundHash } from '../../../src/codec/dialect.ts'
import { added, useSocket } from '../../support/follow.ts'
import { clientOf } from '../../support/gateway.ts'
import { useSyntheticNode } from '../../support/worker/synthetic.ts'
import { startWorkerd } from '../../support/worker/workerd.ts'

// durable-objects.json is all that format version 1 stored for the chain below. Every release must open it.

const read = (name: string) => readFileSync(new URL(name, import.meta.url), 'utf8')
const { filters, objects } = JSON.parse(read('../../fixtures/released-durable-objects.json'))
const FOLLOWER = Object.keys(objects)[0]

async function useEmptyObjects() {
  const node = await useSyntheticNode({ epochs: 8, transactions: 1 })
  const settings = { upstream: node.url, logLevel: 'silent', shards: 2, pollMs: 600_000, indexWaitMs: 60_000 }
  const { url, close } = await startWorkerd({ settings, wrapper: read('../../support/worker/storage-probe.js') })
  onTestFinished(close)
  const load = (name: string) => fetch(`${url}/storage/${name}`, { method: 'PUT', body: JSON.stringify(objects[name]) })
  const dump = async (name: string) => (await fetch(`${url}/storage/${name}`)).json()
  return { ...node, ...clientOf(url), load, dump }
}

test('the cache, the index and the filters of version 1 are all used', async () => {
  const { chain, call, takeCalls, load } = await useEmptyObjects()
  for (const name of Object.keys(objects)) await load(name)

  const [hash] = chain.hashesOf(chain.at(5))
  expect(await call('eth_getTransactionReceipt', hash)).toMatchObject({ logs: chain.logsOf(chain.at(5)) })
  expect(await call('eth_getTransactionReceipt', `0x${'77'.repeat(32)}`)).toBeNull()
  const calls = takeCalls()
  expect(calls['Filecoin.ChainGetParentMessages']).toBeUndefined()
  expect(calls['Filecoin.ChainGetEvents']).toBeUndefined()

  expect(await call('eth_getFilterChanges', filters.logs)).toMatchObject(added(chain, [chain.at(6), chain.at(7)]))
  expect(await call('eth_getFilterChanges', filters.blocks)).toEqual([])
  const pending = chain.submit()
  expect(await call('eth_getFilterChanges', filters.pending)).toEqual([pending])
})

test('the Follower mends the hashes that version 1 lost before a null round, and reads no others again', async () => {
  const { url, chain, call, takeCalls, dump } = await useEmptyObjects()
  chain.fork(chain.at(5), [{ nulls: 1 }, {}])
  const stored = structuredClone(objects[FOLLOWER])
  stored.rows.hashes = stored.rows.hashes.filter(([height]) => height < 5)
  stored.rows.hashes.push([7, 1, { hex: '0000000000000000' }])
  stored.kv.window.hashes.splice(0, 2, chain.at(7).hash, nullRoundHash(chain.at(5).hash, 6))
  await fetch(`${url}/storage/${FOLLOWER}`, { method: 'PUT', body: JSON.stringify(stored) })

  expect(await call('eth_getTransactionReceipt', `0x${'77'.repeat(32)}`)).toBeNull()
  expect(takeCalls()['Filecoin.ChainGetParentMessages']).toBe(1)
  expect(await call('eth_getTransactionReceipt', chain.hashesOf(chain.at(5))[0])).toMatchObject({ blockNumber: '0x5' })
  expect((await dump(FOLLOWER)).kv.window).toBeUndefined()
})

test('the Follower keeps its name, its tables and its subscriptions as version 1 had them', async () => {
  const { url, call, dump } = await useEmptyObjects()
  await call('eth_getTransactionReceipt', `0x${'77'.repeat(32)}`)
  const { id } = await (await useSocket(url)).subscribe('logs', {})

  const { schema, rows, kv } = objects[FOLLOWER]
  const [releasedId, , subscription] = rows.subscriptions[0]
  await expect
    .poll(() => dump(FOLLOWER))
    .toMatchObject({
      schema: expect.arrayContaining(schema),
      rows: {
        subscriptions: [[id, expect.any(String), subscription.replace(releasedId, id)]],
      },
      kv: {
        hub: kv.hub,
        version: kv.version,
        'epoch:7': { height: 7, hash: kv.window.hashes[0], parent: kv.window.hashes[1] },
      },
    })
})
