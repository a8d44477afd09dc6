// Loads that are within every default limit. Each has a gateway of its own.

import { setTimeout as sleep } from 'node:timers/promises'
import { quantity } from '../../src/codec/bytes.ts'
import { span } from '../../src/support/index.ts'
import { bodyOf, call } from '../client.ts'
import { batchOf } from './clients.ts'
import { ENDLESS_CALL, LARGE_SIMULATION, LOGGING_SIMULATION, OPCODE_LOG, overridingCall } from './methods.ts'

/** A synthetic tipset has 100 logs, and 72 have 4 MB. No two of these ranges are the same. */
const logs = (n) => ['eth_getLogs', { fromBlock: quantity(1 + (n % 32)), toBlock: quantity(72 + (n % 32)), n }]
const single = ([method, ...params]) => bodyOf(method, params)
const times = (count, make) => span(0, count - 1).map(make)
const all = (count, start) => Promise.all(times(count, start))
const nested = (bytes) =>
  `{"id":1,"method":"eth_call","params":${'['.repeat(bytes / 2 - 50)}${']'.repeat(bytes / 2 - 50)}}`
const block = (n) => quantity(1 + n)

const ELSEWHERE = `0x${'e1'.repeat(20)}`
/** Each begins with GAS and POP, which the interpreter leaves to the FVM. */
const IN_FVM = {
  'never end': '0x5a505b600256',
  'call themselves': '0x5a505f5f5f5f5f305af100',
  'take ever more memory': '0x5a505b5f59620100000152600256',
}

/** `expects` are the outcomes that may be seen besides answers. In the runtime `unboundedIn` the wait has no target. */
export const LOADS = [
  {
    title: 'A batch of 250 eth_getLogs, each of 4 MB',
    expects: /response too large/,
    run: ({ post }) => post(batchOf(times(250, logs))),
  },
  {
    title: 'A batch of 250 debug_traceCall with memory',
    node: 'recorded',
    expects: /response too large|opcode log is larger|unfinished/,
    run: ({ post }) => post(batchOf(times(250, () => ['debug_traceCall', ...OPCODE_LOG]))),
  },
  {
    title: '200 requests of 4 MB at once',
    run: ({ post }) => all(200, (n) => post(single(logs(n)))),
  },
  {
    title: '14 clients that never read a batch of 80 MB',
    expects: /unfinished|dropped/,
    run: ({ post }) => all(14, (n) => post(batchOf(times(20, (m) => logs(20 * n + m))), false)),
  },
  {
    title: '300 unread sockets with 1,000 newHeads each',
    needsObjects: true,
    expects: /too many subscriptions/,
    async run({ connect }, { ask }) {
      for (const _ of span(1, 300)) {
        const socket = await connect()
        await socket.ask([batchOf(times(1000, () => ['eth_subscribe', 'newHeads']))])
        socket.stopReading()
      }
      await ask('extend')
      await sleep(8000)
    },
  },
  {
    title: 'The largest body, of nested brackets',
    expects: /invalid request/,
    run: ({ post }, { maxBodyBytes }) => post(nested(maxBodyBytes)),
  },
  {
    title: 'The same on a WebSocket',
    needsObjects: true,
    expects: /invalid request/,
    run: async ({ connect }, { maxBodyBytes }) => (await connect()).ask([nested(maxBodyBytes)]),
  },
  {
    title: 'The same on 300 WebSockets',
    // workerd reads each socket's whole message before a Worker can refuse it.
    unboundedIn: 'workerd',
    needsObjects: true,
    expects: /invalid request|unfinished|closed with 1013/,
    async run({ connect }, { maxBodyBytes }) {
      const body = Buffer.from(nested(maxBodyBytes))
      await Promise.all((await all(300, connect)).map(({ ask }) => ask([body])))
    },
  },
  {
    title: '100 of the largest body, of empty objects',
    expects: /request too large|unfinished/,
    run({ post }, { maxBodyBytes }) {
      const body = Buffer.from(bodyOf('eth_call', Array(Math.floor(maxBodyBytes / 3) - 50).fill({})))
      return all(100, () => post(body))
    },
  },
  {
    title: 'A batch of 10 kB, of 80 eth_getLogs',
    expects: /response too large/,
    run: ({ post }) => post(batchOf(times(80, logs))),
  },
  {
    title: '12 calls of 4 MB on a WebSocket that is read',
    needsObjects: true,
    expects: /answered/,
    run: async ({ connect }) => (await connect()).ask(times(12, (n) => single(logs(n)))),
  },
  {
    title: 'A wide eth_getLogs whose client hangs up after 1 s',
    // The index would read the same tipsets in the background. What is left is the head's poll.
    settings: { indexWindow: 0 },
    expects: /hung up|then \d\d? native calls/,
    async run({ post, hangUp, count }, { ask }) {
      const filter = { fromBlock: '0x1', toBlock: quantity(2880), address: `0x${'ab'.repeat(20)}` }
      await Promise.all([post(bodyOf('eth_getLogs', [filter])), sleep(1000).then(() => hangUp('hung up'))])
      await ask('takeCalls')
      await sleep(3000)
      const finishing = await ask('takeCalls')
      await sleep(3000)
      count(`${finishing} to finish its step and then ${await ask('takeCalls')} native calls`)
    },
  },
  {
    title: '1,000 cold blocks with receipts at once',
    expects: /unfinished/,
    run: ({ post }) => all(1000, (n) => post(bodyOf('eth_getBlockReceipts', [block(n)]))),
  },
  {
    title: '1,000 cold ranges of logs at once',
    expects: /unfinished/,
    run: ({ post }) =>
      all(1000, (n) =>
        post(bodyOf('eth_getLogs', [{ fromBlock: block((n * 37) % 2900), toBlock: block(((n * 37) % 2900) + 71) }])),
      ),
  },
  {
    title: '1,000 filters with 4 MB of changes each',
    needsObjects: true,
    expects: /unfinished/,
    async run({ post }, { url }) {
      const created = await fetch(url, {
        method: 'POST',
        body: batchOf(times(1000, (n) => ['eth_newFilter', logs(n)[1]])),
      })
      await Promise.all((await created.json()).map(({ result }) => post(bodyOf('eth_getFilterChanges', [result]))))
    },
  },
  {
    title: '1,000 cold fee histories at once',
    expects: /unfinished/,
    run: ({ post }) =>
      all(1000, (n) => post(bodyOf('eth_feeHistory', [1024, block(1024 + ((n * 137) % 1900)), span(1, 100)]))),
  },
  {
    title: '1,000 calls that fill their memory and never end',
    node: 'recorded',
    expects: /unfinished|-3200[0-5]/,
    run: ({ post }) => all(1000, () => post(bodyOf('eth_call', ENDLESS_CALL))),
  },
  ...Object.entries(IN_FVM).map(([what, code]) => ({
    title: `1,000 calls that ${what} in the FVM`,
    node: 'lotus',
    expects: /unfinished|-3200[0-5]/,
    run: ({ post }) =>
      all(1000, () => post(bodyOf('eth_call', [{ to: ELSEWHERE }, 'latest', { [ELSEWHERE]: { code } }]))),
  })),
  {
    title: "1,000 native reads of the actors' code, of up to 2 MB",
    node: 'lotus',
    expects: /unfinished/,
    async run({ post }, { url }) {
      const version = await call(url, 'Filecoin.StateNetworkVersion', null)
      const codes = Object.values(await call(url, 'Filecoin.StateActorCodeCIDs', version))
      await all(1000, (n) => post(bodyOf('Filecoin.ChainReadObj', [codes[n % codes.length]])))
    },
  },
  {
    title: '1,000 simulations with 7 MB of output each',
    node: 'recorded',
    expects: /unfinished|-3200[0-5]/,
    run: ({ post }) => all(1000, () => post(bodyOf('eth_simulateV1', LARGE_SIMULATION))),
  },
  {
    title: 'A simulation with 13,000 logs',
    node: 'recorded',
    run: ({ post }) => post(bodyOf('eth_simulateV1', LOGGING_SIMULATION)),
  },
  {
    title: '100 of the largest body, of overridden slots',
    node: 'recorded',
    expects: /unfinished|-32005/,
    run({ post }, { maxBodyBytes }) {
      const body = Buffer.from(bodyOf('eth_call', overridingCall(maxBodyBytes)))
      return all(100, () => post(body))
    },
  },
  {
    title: '100 lists of 190,000 bad entries',
    expects: /invalid argument|unfinished/,
    run({ post }) {
      const body = Buffer.from(bodyOf('eth_simulateV1', [{ blockStateCalls: [{ calls: Array(190_000).fill(1) }] }]))
      return all(100, () => post(body))
    },
  },
  {
    title: '1,000 batches of 1,000 small calls at once',
    expects: /unfinished/,
    run({ post }) {
      const body = Buffer.from(batchOf(times(1000, () => ['eth_getBlockByNumber', '0x1', false])))
      return all(1000, () => post(body))
    },
  },
  {
    title: '100 unread sockets with 5,000 calls each',
    needsObjects: true,
    expects: /unfinished|short of memory|closed with 10(08|13)/,
    async run({ connect }) {
      const bodies = times(5000, () => bodyOf('eth_getBlockByNumber', ['0x1', true]))
      await all(100, async () => {
        const socket = await connect()
        socket.stopReading()
        await socket.ask(bodies)
      })
    },
  },
]
