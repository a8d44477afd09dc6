import { fork } from 'node:child_process'
import { once } from 'node:events'
import { ZERO_HASH } from '../../../src/codec/block.ts'
import { CODE, messageOf, sleep } from '../../../src/support/index.ts'
import { clientOf } from '../../support/gateway.ts'
import { startProxy } from '../../support/upstreams/proxy.ts'
import { INDEX_WINDOW, type Load } from './loads.ts'

const WIDE_WORK = /^(eth_getLogs|trace_block|trace_filter|trace_replayBlockTransactions)$/
const MB = 1024 * 1024

export type Subject = Awaited<ReturnType<typeof startSubject>>

/** A gateway under one load, with a proxy before each of its nodes, and the tally of its answers. */
export async function startSubject(load: Load, redis: string, isBlackout: (since: number) => boolean) {
  const proxies = await Promise.all(load.nodeUrls.map(startProxy))
  // The small cache keeps requests going to Redis and the nodes, and is full within the first minutes.
  const settings = { upstream: proxies.map(({ url }) => url), redis, port: 0, cacheMb: 8, indexWindow: INDEX_WINDOW }
  const child = fork(new URL('gateway.ts', import.meta.url), [JSON.stringify({ ...settings, logLevel: 'error' })], {
    execArgv: ['--import', 'tsx', '--expose-gc'],
  })
  const [{ url }] = await once(child, 'message')
  const { ask } = clientOf(url)
  const tally = { right: 0, wrong: 0, failed: 0, failedInBlackout: 0, limited: 0 }
  const latencies: number[] = []
  const memory: { live: number; rss: number }[] = []
  child.on('message', ({ live, rss }) => memory.push({ live: live / MB, rss: rss / MB }))

  async function askOne() {
    const { method, params, judge } = load.question()
    const askedAt = Date.now()
    const response = await ask(method, params).catch((error) => ({ error: { code: 0, message: messageOf(error) } }))
    // An upstream that has answered 429 is taken at its word, so wide work may be told to ask for less.
    const isLimited = WIDE_WORK.test(method) && /quota (allows \d+ blocks|has no room)/.test(response.error?.message)
    if (isLimited) return void tally.limited++
    const why = judge(response)
    if (!isBlackout(askedAt)) latencies.push(Date.now() - askedAt)
    const isFailure =
      why && (response.error?.code === CODE.unavailable || /indexing is in/.test(response.error?.message))
    const outcome = !why ? 'right' : !isFailure ? 'wrong' : isBlackout(askedAt) ? 'failedInBlackout' : 'failed'
    tally[outcome]++
    if (outcome === 'wrong' || outcome === 'failed') {
      const request = `${method} ${JSON.stringify(params).slice(0, 150)}`
      console.log(
        `${load.name} ${outcome} after ${Date.now() - askedAt} ms: ${request}: ${response.error?.message ?? why}`,
      )
    }
  }

  return {
    name: load.name,
    proxies,
    tally,
    latencies,
    memory,
    askOne,
    async untilIndexed() {
      while ((await ask('eth_getTransactionReceipt', [ZERO_HASH])).error) await sleep(1000)
    },
    isAlive: () => child.exitCode === null && child.signalCode === null,
    isReady: async () => (await fetch(`${url}/readyz`)).ok,
    sampleMemory: () => child.connected && child.send('memory'),
    async close() {
      child.kill()
      await Promise.all([...proxies.map(({ kill }) => kill()), load.close()])
    },
  }
}
