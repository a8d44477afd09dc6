import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { differences } from '../../../src/cli/compare/differences.ts'
import { logCheckup } from '../../../src/cli/doctor/index.ts'
import { run } from '../../../src/cli/index.ts'
import { resolveSettings } from '../../../src/settings/index.ts'
import { useGateway } from '../../support/gateway.ts'
import { exchanges, lotus, scenario } from '../../support/recording.ts'
import { describeWithRedis, useRedis } from '../../support/redis.ts'
import { startReplayNode } from '../../support/replay-node.ts'
import { answerAll, type Fault } from '../../support/upstreams/faults.ts'
import { useProxy } from '../../support/upstreams/proxy.ts'

async function command(...args: string[]) {
  const log = vi.spyOn(console, 'log').mockImplementation(() => undefined)
  try {
    return { code: await run(args, {}), output: log.mock.calls.join('\n') }
  } finally {
    log.mockRestore()
  }
}

async function useNode(options = {}) {
  const node = await startReplayNode(options)
  onTestFinished(node.close)
  return node
}

describe('doctor', () => {
  test('passes a full node', async () => {
    const { code, output } = await command('doctor', '--upstream', (await useNode()).url)
    expect(output).toMatch(/lotus v1\.36.*chain id 31415926.*epoch 69/)
    for (const subject of ['Logs', 'Fast eth_getLogs', 'Traces', 'Sending', 'History'])
      expect(output).toContain(`✓ ${subject}`)
    expect(code).toBe(0)
  })

  test('names the settings that Lotus as installed lacks', async () => {
    const { code, output } = await command('doctor', '--upstream', (await useNode({ profile: 'stock' })).url)
    expect(output).toMatch(/✗ Logs.*\n.*ChainIndexer.EnableIndexer = true \(or LOTUS_CHAININDEXER_ENABLEINDEXER=true\)/)
    expect(output).toMatch(/! Fast eth_getLogs.*\n.*Events.EnableActorEventsAPI = true/)
    expect(output).toMatch(/✗ Sending.*\n.*lotus auth create-token --perm write/)
    expect(code).toBe(1)
  })

  test('lets one upstream stand in for another, but shows what each lacks', async () => {
    const nodes = [await useNode({ profile: 'stock' }), await useNode({ profile: 'gateway' })]
    const { code, output } = await command('doctor', ...nodes.flatMap(({ url }) => ['--upstream', url]))
    expect(output).toMatch(/! Logs.*stands in[\s\S]*! Traces: it has no StateCompute/)
    expect(code).toBe(0)
  })

  test('ticks no route that is offered but fails', async () => {
    const failing = ['StateCompute', 'EthGetMessageCidByTransactionHash', 'MpoolBatchPushUntrusted']
    const intercept = (method) =>
      failing.some((name) => method.endsWith(name)) ? { error: { code: 1, message: 'new words' } } : undefined
    const { url } = await useNode({ intercept })
    const { output } = await command('doctor', '--upstream', url, '--index-window', '10')
    expect(output).toContain('! Traces: its StateCompute fails, so transactions are replayed')
    expect(output).toMatch(/! Sending transactions: could not be checked.*new words/)
    expect(output).not.toMatch(/✓ (Calls|Transactions by hash|Fast finality)/)
  })

  test('tells a pruned node from a capped one', async () => {
    const failing = (message) => (method) =>
      method.endsWith('StateGetActor') ? { error: { code: 1, message } } : undefined
    const pruned = await useNode({ intercept: failing('ipld: could not find bafy') })
    const capped = await useNode({ intercept: failing('lookbacks of more than 24h0m0s are disallowed') })
    const { output } = await command('doctor', '--upstream', `${pruned.url},${capped.url}`)
    expect(output).toMatch(/! History.*\n.*ColdStoreType = "universal"[\s\S]*! History.*\n.*--api-max-lookback/)
  })

  test('says why an upstream is left out, without its secrets', async () => {
    const [good, behind] = [await useNode(), await useNode()]
    behind.setHead(30)
    const [dead, locked] = [await useProxy(good.url), await useProxy(good.url)]
    await dead.kill()
    locked.fault = () => ({ status: 401, body: '' })
    const upstreams = [good.url, behind.url, `${dead.url}?key=SECRET`, `SECRET:${locked.url}`]
    const { code, output } = await command('doctor', '--upstream', upstreams.join())
    expect(output).toMatch(/✗.* epochs behind[\s\S]*✗.*connection is refused[\s\S]*✗.*HTTP 401/)
    expect([code, output.includes('SECRET')]).toEqual([1, false])
  })

  test.each([
    [{ status: 301, body: '' }, /a redirect \(HTTP 301\)\n.*URL that it redirects to/],
    [{ status: 200, body: '<!doctype html>' }, /a web page.*\n.*ends in \/rpc\/v1/],
    [{ status: 404, body: 'not found' }, /HTTP 404\n.*ends in \/rpc\/v1/],
    [{ status: 403, body: '' }, /HTTP 403\n.*provider's key/],
    [{ status: 400, body: 'Client sent an HTTP request to an HTTPS server.' }, /only TLS\n.*Write https:/],
  ])('gives an answer of %j its own cause and cure', async (reply, words) => {
    const proxy = await useProxy((await useNode()).url)
    proxy.fault = () => reply
    expect((await command('doctor', '--upstream', proxy.url)).output).toMatch(words)
  })

  test('tells a port without TLS, and a token that is good for nothing', async () => {
    const intercept = (method) => ({
      error: { code: 1, message: `missing permission to invoke '${method}' (need 'read')` },
    })
    const { url } = await useNode({ intercept })
    const { output } = await command('doctor', '--upstream', `${url.replace('http', 'https')},${url}`)
    expect(output).toMatch(
      /does not speak TLS\n.*Write http:[\s\S]*refuses the token for every call.*\n.*this very node/,
    )
  })

  test('in its short form warns of what fails, and pushes nothing', async () => {
    const node = await useNode({ profile: 'stock' })
    const log = { info: vi.fn(), warn: vi.fn() }
    await logCheckup(resolveSettings({ upstream: node.url }), log, new AbortController().signal)
    expect(log.info).toHaveBeenCalledWith({ works: '' }, expect.stringContaining('epoch 69'))
    expect(log.warn).toHaveBeenCalledWith(
      { remedy: expect.stringContaining('EnableIndexer') },
      expect.stringContaining('Logs'),
    )
    expect(node.takeCalls()).not.toHaveProperty(['Filecoin.MpoolPush'])
  })
})

describeWithRedis('doctor with Redis', () => {
  test('checks the login, writing and the bound on memory', async () => {
    const [{ url }, redis] = [await useNode(), await useRedis({ password: 'right' })]
    const examine = (target) => command('doctor', '--upstream', url, '--redis', target, '--redis-timeout-ms', '60000')
    expect(await examine(redis.url)).toEqual({
      code: 0,
      output: expect.stringMatching(/✓ Shared.*\n.*! Memory.*\n.*maxmemory/),
    })
    const refused = await examine(redis.url.replace('right', 'SECRET'))
    expect(refused).toEqual({ code: 1, output: expect.stringMatching(/✗ Shared.*\n.*right password/) })
    expect(refused.output).not.toContain('SECRET')
  })
})

describe('compare', () => {
  const recorded = new Map(
    exchanges().map(({ method, params, response }) => [JSON.stringify([method, params]), response]),
  )
  const logsAt = (block) => (lotus('eth_getBlockReceipts', block) ?? []).flatMap(({ logs }) => logs)

  /** Lotus's own Ethereum API as it was recorded, with `change` made to its answers. */
  const recordedLotus =
    (change = (_method, response) => response): Fault =>
    (exchange) => {
      const { method, params } = exchange.request
      const response =
        method === 'eth_getLogs'
          ? { result: logsAt(params[0].fromBlock) }
          : recorded.get(JSON.stringify([method, params]))
      return answerAll(change(method, structuredClone(response)))(exchange)
    }

  async function compareWith(fault: Fault, from: number, to: number) {
    const gateway = await useGateway()
    const other = await useProxy(gateway.url)
    other.fault = fault
    return command('compare', gateway.url, other.url, '--from', String(from), '--to', String(to))
  }

  test("finds nothing between the gateway and Lotus's recorded answers", async () => {
    const { code, output } = await compareWith(recordedLotus(), 1, scenario.blocks.latest)
    expect(output).toMatch(/Compared: .*\d{3} receipts, \d{3} logs, \d{3} traces.*\n.*corrections: 0\.$/)
    expect(code).toBe(0)
  })

  const busy = Number(lotus('eth_getTransactionReceipt', scenario.transactions.deployToken.hash).blockNumber)

  test('shows a field that differs', async () => {
    const wrongGas = (method, response) => {
      if (method === 'eth_getBlockReceipts') response.result[0].gasUsed = '0x1'
      return response
    }
    const { code, output } = await compareWith(recordedLotus(wrongGas), busy, busy)
    expect(output).toMatch(new RegExp(`${busy}  receipts\\[0\\].gasUsed\n +A: "0x\\w+"\n +B: "0x1"`))
    expect(code).toBe(1)
  })

  test('does not take an error for agreement', async () => {
    const noTraces = (method, response) =>
      method === 'trace_block' ? { error: { code: -32601, message: 'gone' } } : response
    const { code, output } = await compareWith(recordedLotus(noTraces), busy, busy)
    expect([code, output]).toEqual([2, expect.stringContaining('traces not compared. B: gone')])
  })

  test.each([
    [5, 4, /--from is after --to/],
    [5, 5000, /latest block that can be compared is 68/],
    [-1, 4, /--from/],
  ])('refuses the range from %d to %d', async (from, to, words) => {
    await expect(compareWith(recordedLotus(), from, to)).rejects.toThrow(words)
  })

  test("excuses a field only where one side has Lotus's placeholder", () => {
    expect(differences('block', { miner: '0x00' }, { miner: '0x01' }, false)).toEqual([])
    expect(differences('block', { miner: '0x02' }, { miner: '0x01' }, false)).toEqual([
      { path: 'block.miner', a: '0x02', b: '0x01' },
    ])
    expect(differences('traces', [{ transactionHash: '0x1', subtraces: 0, traceAddress: [] }], [], false)).toHaveLength(
      1,
    )
  })
})
