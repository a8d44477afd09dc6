import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { expect, onTestFinished, test, vi } from 'vitest'
import { createGateway } from '../../../src/app.ts'
import { ignore, span } from '../../../src/support/index.ts'
import { IS_LONG_RUN } from '../../support/machine.ts'
import { createSyntheticChain } from '../../support/synthetic-chain.ts'
import { createSyntheticNode } from '../../support/synthetic-node.ts'

const EPOCH_MS = 30_000
const HOURS = IS_LONG_RUN ? 7 * 24 : 2
/** The caches fill while it warms up. */
const EPOCHS = { warmUp: 120 * (IS_LONG_RUN ? 12 : 1), measured: 120 * HOURS }
const MB = 2 ** 20

function liveBytes() {
  setFlagsFromString('--expose-gc')
  runInNewContext('gc(); gc()')
  return process.memoryUsage().heapUsed
}

/** A node's WebSocket that gives ChainNotify's notices. */
function notifying(chain) {
  const events = new EventTarget()
  const notify = () => events.dispatchEvent(Object.assign(new Event('message'), { data: '{"method":"xrpc.ch.val"}' }))
  queueMicrotask(() => events.dispatchEvent(new Event('open')))
  return { send: notify, close: chain.onHead(notify), addEventListener: events.addEventListener.bind(events) }
}

test(`after ${HOURS} hours of clients that come and go, the heap has not grown`, { timeout: 1_800_000 }, async () => {
  const chain = createSyntheticChain({ epochs: 20 + EPOCHS.warmUp + EPOCHS.measured, transactions: 1 })
  const tipsets = span(20, chain.head().height).map(chain.at)
  chain.setHead(tipsets[0])
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'setInterval', 'clearInterval', 'Date'] })
  onTestFinished(() => void vi.useRealTimers())
  const node = createSyntheticNode(chain)
  const openSocket = vi.fn(() => notifying(chain))
  // A Response would take most of the run's time.
  const fetch = async (_, { body }) => ({
    status: 200,
    headers: new Map(),
    body: [Buffer.from(await node.answer(body))],
  })
  const settings = { upstream: 'http://127.0.0.1:1', cacheMb: 1, indexWindow: 10, rateLimit: 10_000 }
  const gateway = createGateway(settings, { runtime: { fetch, openSocket } })
  const [sockets, { hub }] = [gateway.sockets, gateway.services.follow]
  gateway.services.chain.head.onChange(hub.tick)
  gateway.start()
  const seen = { heads: 0, results: 0 }

  /** A new client subscribes and asks, hears of one block, and leaves. Another hangs up in the middle of its batch. */
  async function visit(tipset) {
    const caller = { dialect: 'ethereum', client: `client-${tipset.height}` }
    function send(text) {
      if (text.includes('eth_subscription')) seen.heads++
      else seen.results += JSON.parse(text).filter(({ result }) => result).length
    }
    const session = sockets.open(caller, { send, close: ignore })
    const hash = chain.hashesOf(chain.at(tipset.height - 3))[0]
    const calls = [
      ['eth_subscribe', 'newHeads'],
      ['eth_newBlockFilter'],
      ['eth_getLogs', {}],
      ['eth_getTransactionReceipt', hash],
    ]
    const batch = (list) => JSON.stringify(list.map(([method, ...params], id) => ({ id, method, params })))
    void session.receive(batch(calls))
    const signal = { aborted: false }
    void gateway.rpc.answer(batch([['eth_getBlockReceipts', tipset.height >> 1]]), caller, signal)
    await vi.advanceTimersByTimeAsync(0)
    signal.aborted = true
    await vi.advanceTimersByTimeAsync(EPOCH_MS / 2)
    chain.setHead(tipset)
    await vi.advanceTimersByTimeAsync(EPOCH_MS / 2)
    session.end()
  }

  for (const tipset of tipsets.slice(1, 1 + EPOCHS.warmUp)) await visit(tipset)
  const before = liveBytes()
  for (const tipset of tipsets.slice(1 + EPOCHS.warmUp)) await visit(tipset)
  const grownMb = (liveBytes() - before) / MB
  await Promise.all([gateway.close(), vi.advanceTimersByTimeAsync(EPOCH_MS)])

  const visits = tipsets.length - 1
  expect([seen, openSocket.mock.calls.length]).toEqual([{ heads: visits, results: 4 * visits }, 1])
  expect(gateway.rpc.memory.heldBytes()).toBe(0)
  expect(grownMb).toBeLessThan(3)
})
