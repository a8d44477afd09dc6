import { expect, test, vi } from 'vitest'
import { ignore, sleep, span } from '../../../src/support/index.ts'
import { useSyntheticGateway } from '../../support/chain.ts'
import { onlyFor } from '../../support/upstreams/faults.ts'
import { fakeNode, settle, simulate, wait } from '../../support/upstreams/simulation.ts'

const OLD_CHAIN = { epochs: 3100, transactions: 0 }

/** A node whose first lookup of a height takes so long. */
async function withColdNode(walkMs: number) {
  const lotus = fakeNode(OLD_CHAIN)
  const warn = vi.fn()
  const { node, call } = simulate([lotus], {}, { log: { debug: ignore, info: ignore, warn, error: ignore } })
  const head = await call('ChainHead')
  const walked = sleep(walkMs)
  lotus.fault = onlyFor('ChainGetTipSetByHeight', () => walked)
  lotus.requests.length = 0
  return { lotus, node, head, warn, at: (height: number) => node.call('ChainGetTipSetByHeight', height, head.key) }
}

test('the first lookup of an old height goes alone, and those that waited for it then go together', async () => {
  const { lotus, node, head, at } = await withColdNode(20_000)
  const old = Promise.all(span(1, 5).map(at))
  await settle(node.call('StateGetActor', 't01000', head.key))
  expect(lotus.requests).toEqual([['ChainGetTipSetByHeight'], ['StateGetActor']])
  expect((await settle(old)).map(({ height }) => height)).toEqual(span(1, 5))
  expect(lotus.requests.map(({ length }) => length)).toEqual([1, 1, 4])
})

test('a walk of minutes is explained, leaves the node healthy, and is answered in the end', async () => {
  const { node, at, warn } = await withColdNode(140_000)
  node.start()
  for (const _ of span(1, 5))
    await Promise.all([expect(at(1)).rejects.toThrow(/not found epoch 1 yet.*walks back/), wait(26_000)])
  expect([node.upstreams()[0].healthy, (await settle(at(1))).height]).toEqual([true, 1])
  expect(warn).toHaveBeenCalledWith({ upstream: 'node0', height: 1 }, expect.stringMatching(/walks back/))
})

test('genesis needs no walk', async () => {
  const asked = []
  const { chain, call } = useSyntheticGateway(OLD_CHAIN, {}, (_, request) => void asked.push(JSON.stringify(request)))
  expect(await call('eth_getBlockByNumber', 'earliest', false)).toMatchObject({ number: '0x0', hash: chain.at(0).hash })
  expect(asked.join()).not.toMatch(/GetTipSet(By|After)Height/)
})
