import { once } from 'node:events'
import { request } from 'node:http'
import { text } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import { describe, expect, test } from 'vitest'
import { word } from '../../../src/codec/bytes.ts'
import { span } from '../../../src/support/index.ts'
import { IS_LONG_RUN } from '../../support/machine.ts'
import { type Json, lotus, scenario } from '../../support/recording.ts'
import type { ReplayOptions } from '../../support/replay-node.ts'
import { useSyntheticNode } from '../../support/worker/synthetic.ts'
import { useWorker, useWorkerOn } from '../../support/worker/worker.ts'

const hex = (height: number) => `0x${height.toString(16)}`
const call = (method: string, ...params: unknown[]) => ({ jsonrpc: '2.0', id: 1, method, params })
const BLOCK = call('eth_getBlockByNumber', '0x20', false)
const { hash } = lotus(BLOCK.method, ...BLOCK.params)

/** Holds back the node's answers to one method until `open` is called. */
function createGate(method: string) {
  let open = () => {}
  const opened = new Promise<undefined>((resolve) => {
    open = () => resolve(undefined)
  })
  let arrivals = 0
  const intercept: ReplayOptions['intercept'] = (name) => {
    if (name !== `Filecoin.${method}`) return undefined
    arrivals++
    return opened
  }
  return { intercept, open, arrivals: () => arrivals }
}

describe('subrequests', () => {
  test('a wide request is answered', async () => {
    const worker = await useWorker({ node: { delay: 5 } })
    const answers = await worker.post(JSON.stringify(span(1, 68).map((n) => call('trace_block', hex(n)))))
    const failures = ((await answers.json()) as Json[]).filter(({ error }) => error && error.code !== 12)
    expect(failures).toEqual([])
  })

  test('a batch of a thousand receipts fits', async () => {
    const { chain, url } = await useSyntheticNode({ epochs: 101, transactions: 10 })
    const worker = await useWorkerOn(url)
    const hashes = span(1, 100).flatMap((height) => chain.hashesOf(chain.at(height)))
    const response = await worker.post(JSON.stringify(hashes.map((hash) => call('eth_getTransactionReceipt', hash))))
    expect(((await response.json()) as Json[]).map(({ result }) => result?.transactionHash)).toEqual(hashes)
  })

  test.each([
    ['the setting', 50, Number.MAX_SAFE_INTEGER],
    ['the plan', 1000, 50],
  ])('a request beyond %s is told to ask for less, and the node is not blamed', async (_, subrequests, plan) => {
    const { chain, url } = await useSyntheticNode({ epochs: 1500, transactions: 1, logs: 1 })
    const worker = await useWorkerOn(url, { subrequests, eventSearch: false })
    await worker.limitTo(plan)
    const { error } = await worker.ask('eth_getLogs', [{ fromBlock: '0x1', toBlock: 'latest' }])
    expect(error).toMatchObject({ code: -32005, message: expect.stringContaining('ask for less') })
    expect((await worker.takeSeen()).subrequests).toBe(50)

    expect(await (await fetch(`${worker.url}/metrics`)).text()).toMatch(/^fevm_gateway_upstream_healthy{.*} 1$/m)
    const logs = await worker.call('eth_getLogs', { fromBlock: hex(1400), toBlock: hex(1400) })
    expect(logs).toMatchObject(chain.logsOf(chain.at(1400), { gapless: false }))
  })

  test('those who share the work of a request that runs out get their answers', async () => {
    const gate = createGate('ChainGetTipSetByHeight')
    const worker = await useWorker({ node: gate, settings: { subrequests: 30, callsOnNode: true, pollMs: 600_000 } })
    // Each call on the node is a subrequest of its own, so none is left when the gate opens.
    const wasteful = span(1, 40).map((n) => call('eth_call', { to: scenario.contracts.Token, data: word(n) }))
    await worker.post(JSON.stringify(wasteful[0]))
    await worker.takeSeen()
    const greedy = worker.post(JSON.stringify([BLOCK, ...wasteful]))
    await expect.poll(gate.arrivals).toBeGreaterThan(0)
    await expect.poll(async () => (await worker.seen()).subrequests).toBe(30)
    const modest = worker.ask(BLOCK.method, BLOCK.params)
    await expect.poll(async () => (await worker.seen()).busy).toBe(2)
    gate.open()
    expect(((await (await greedy).json()) as Json[])[0].error.message).toContain('ask for less')
    expect((await modest).result.hash).toBe(hash)
  })
})

test('a client that disconnects leaves its work to those who share it', async () => {
  const gate = createGate('ChainGetParentReceipts')
  const worker = await useWorker({ node: gate, settings: { pollMs: 600_000 } })
  await worker.call('eth_blockNumber')
  const leaver = request(worker.url, { method: 'POST', agent: false }).on('error', () => {})
  leaver.end(JSON.stringify(BLOCK))
  await expect.poll(gate.arrivals).toBe(1)
  const waiters = span(1, 3).map(() => worker.ask(BLOCK.method, BLOCK.params))
  await expect.poll(async () => (await worker.seen()).busy).toBe(4)

  // workerd takes a connection that is only half closed for a client that still listens.
  leaver.socket?.resetAndDestroy()
  await expect.poll(async () => (await worker.seen()).disconnects).toBe(1)
  gate.open()
  expect((await Promise.all(waiters)).map(({ result }) => result?.hash)).toEqual([hash, hash, hash])
  expect((await worker.call(BLOCK.method, '0x20', true)).hash).toBe(hash)
  expect(gate.arrivals()).toBe(1)
})

test.runIf(IS_LONG_RUN)(
  'requests whose clients have left end within 30 s, and do not pass for a lost isolate',
  async () => {
    const gate = createGate('ChainGetParentReceipts')
    const worker = await useWorker({ node: gate, settings: { pollMs: 600_000, upstreamTimeoutMs: 600_000 } })
    // The label is drawn anew when the watchdog discards the gateway.
    const isolate = async () => /isolate="(?!follower)\w+"/.exec(await (await fetch(`${worker.url}/metrics`)).text())[0]
    const before = await isolate()
    const leavers = span(1, 2).map(() => request(worker.url, { method: 'POST', agent: false }).on('error', () => {}))
    for (const leaver of leavers) leaver.end(JSON.stringify(BLOCK))
    await expect.poll(gate.arrivals).toBe(1)
    const waiter = worker.ask(BLOCK.method, BLOCK.params)
    await expect.poll(async () => (await worker.seen()).busy).toBe(3)

    for (const leaver of leavers) leaver.socket.resetAndDestroy()
    await expect.poll(async () => (await worker.seen()).busy, { timeout: 30_000, interval: 500 }).toBe(1)
    // Longer than a heartbeat may be silent.
    await sleep(14_000)
    gate.open()
    expect([(await waiter).result?.hash, await isolate()]).toEqual([hash, before])
  },
)

test('a body that is too large is refused, whether it declares its length, comes in chunks, or both', async () => {
  const worker = await useWorker({ settings: { maxBodyBytes: 1000 } })
  const chunked = { 'transfer-encoding': 'chunked' }
  for (const headers of [{ 'content-length': 2000 }, chunked, { ...chunked, 'content-length': 100 }]) {
    const sent = request(worker.url, { method: 'POST', agent: false, headers })
    sent.end(JSON.stringify(BLOCK).padEnd(2000))
    const [response] = await once(sent, 'response')
    expect([response.statusCode, await text(response)]).toEqual([413, expect.stringContaining('max-body-bytes')])
  }
})
