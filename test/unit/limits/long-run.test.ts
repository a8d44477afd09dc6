import { setImmediate } from 'node:timers/promises'
import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { expect, onTestFinished, test, vi } from 'vitest'
import { createGateway } from '../../../src/app.ts'
import { createMemoryStore } from '../../../src/store/memory.ts'
import { ignore, span } from '../../../src/support/index.ts'
import { IS_LONG_RUN } from '../../support/machine.ts'
import { createSyntheticChain } from '../../support/synthetic-chain.ts'
import { createSyntheticNode } from '../../support/synthetic-node.ts'

/**
 * The clock jumps, and a loop that sleeps goes round once in each jump. With a real chain's epochs and in small jumps,
 * a week would take ten minutes.
 */
const { HOURS, EPOCH_MS, JUMP_MS } = IS_LONG_RUN
  ? { HOURS: 7 * 24, EPOCH_MS: 240_000, JUMP_MS: 10_000 }
  : { HOURS: 2, EPOCH_MS: 60_000, JUMP_MS: 250 }
/** The caches fill while it warms up. */
const EPOCHS = { warmUp: IS_LONG_RUN ? 300 : 60, measured: (HOURS * 3_600_000) / EPOCH_MS }
const MB = 2 ** 20

function liveBytes() {
  setFlagsFromString('--expose-gc')
  runInNewContext('gc(); gc()')
  return process.memoryUsage().heapUsed
}

async function pass(ms, jumpMs = JUMP_MS) {
  for (let left = ms; left > 0; left -= jumpMs) {
    vi.advanceTimersByTime(jumpMs)
    await setImmediate()
  }
}

/** A node's WebSocket that gives ChainNotify's notices. */
function notifying(chain) {
  const events = new EventTarget()
  const notify = () => events.dispatchEvent(Object.assign(new Event('message'), { data: '{"method":"xrpc.ch.val"}' }))
  queueMicrotask(() => events.dispatchEvent(new Event('open')))
  return { send: notify, close: chain.onHead(notify), addEventListener: events.addEventListener.bind(events) }
}

test(`after ${HOURS} hours of clients that come and go, the heap has not grown`, { timeout: 600_000 }, async () => {
  const chain = createSyntheticChain({ epochs: 20 + EPOCHS.warmUp + EPOCHS.measured, transactions: 1 })
  const tipsets = span(20, chain.head().height).map(chain.at)
  // The made-up chain keeps each hash that it has worked out.
  const hashes = tipsets.map(({ height }) => chain.hashesOf(chain.at(height - 3))[0])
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
  // Expired records stay until the store is full.
  const storage = () => ({ store: createMemoryStore(100_000) })
  const gateway = createGateway(settings, { runtime: { fetch, openSocket, nextTurn: async () => {} }, storage })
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
    const hash = hashes[tipset.height - 20]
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
    await setImmediate()
    signal.aborted = true
    await pass(EPOCH_MS / 2)
    chain.setHead(tipset)
    // A head that is read long after its notice would count as unannounced.
    await pass(500, 250)
    await pass(EPOCH_MS / 2)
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
