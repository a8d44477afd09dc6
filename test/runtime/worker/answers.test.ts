import { gzipSync } from 'node:zlib'
import { chunk } from 'es-toolkit'
import { expect, test } from 'vitest'
import { useSocket } from '../../support/follow.ts'
import { clientOf, useGateway } from '../../support/gateway.ts'
import { IS_LONG_RUN } from '../../support/machine.ts'
import { check } from '../../support/questions/index.ts'
import { QUESTIONS } from '../../support/questions/openrpc.ts'
import { exchanges, scenario } from '../../support/recording.ts'
import { useWorker, useWorkerOn } from '../../support/worker/worker.ts'
import { bundle } from '../../support/worker/workerd.ts'

test.runIf(IS_LONG_RUN)(
  'answers every recorded question as on Node, within the limits of the platform',
  async () => {
    const worker = await useWorker({ settings: { pollMs: 500 } })
    const { total, wrong } = await check(worker.ask)
    // With no actors, and no record of the node's trial of a limit, two estimates are upper bounds.
    expect(wrong.map(({ method }) => method)).toEqual(['eth_estimateGas', 'eth_estimateGas'])
    expect(total).toBeGreaterThan(3000)
    const { subrequests } = await worker.takeSeen()
    expect(subrequests).toBeLessThanOrEqual(1000)
  },
  600_000,
)

test.each(['filecoin', 'ethereum'])(
  'every method gives the answer of a Node replica, in the %s dialect',
  async (dialect) => {
    const settings = { dialect, pollMs: 500 }
    const [worker, replica] = [await useWorker({ settings }), await useGateway({ settings })]
    for (const questions of chunk(QUESTIONS, 100)) {
      const batch = JSON.stringify(
        questions.map(([method, ...params], id) => ({ id: `${method}:${id}`, method, params })),
      )
      const [actual, expected] = await Promise.all([worker.post(batch), replica.post(batch)])
      expect(await actual.json()).toEqual(await expected.json())
    }
  },
)

test('serves both dialects, the status page and the metrics', async () => {
  const worker = await useWorker()
  const page = (path: string) => fetch(worker.url + path).then((response) => response.text())
  const [number] =
    exchanges().find(({ method, response }) => method === 'eth_getBlockByNumber' && response.error?.code === 12)
      ?.params ?? []
  expect((await worker.ask('eth_getBlockByNumber', [number, false])).error).toMatchObject({
    code: 12,
    data: Number(number),
  })
  expect(await worker.ethereum.call('eth_getBlockByNumber', number, false)).toMatchObject({ number })
  expect(await worker.call('eth_getTransactionReceipt', `0x${'77'.repeat(32)}`)).toBeNull()

  expect(await page('/readyz')).toBe('ready\n')
  expect(await page('/')).toContain(String(scenario.chainId))
  expect(JSON.parse(await page('/openrpc.json')).methods.length).toBeGreaterThan(40)
  const metrics = await page('/metrics')
  expect(metrics).toMatch(/^fevm_gateway_latest_block{isolate="\w{8}"} 68$/m)
  expect(metrics).toMatch(/^fevm_gateway_index_coverage_ratio{isolate="\w{8}"} 1$/m)
  expect(metrics).toMatch(/^fevm_gateway_upstream\w+{.*isolate="follower".*} [1-9]/m)
})

test('keeps strangers from HTTP and from sockets alike', async () => {
  const worker = await useWorker({ settings: { apiKeys: 'sesame' } })
  expect((await worker.post('{}')).status).toBe(401)
  await expect(useSocket(worker.url)).rejects.toThrow('401')
  expect((await worker.seen()).wakings).toBe(0)
  expect(await clientOf(`${worker.url}/sesame`).call('eth_blockNumber')).toBe('0x44')
  expect((await (await useSocket(`${worker.url}/ethereum/sesame`)).ask('eth_blockNumber')).result).toBe('0x44')
})

test('names the variable that is missing', async () => {
  const worker = await useWorkerOn('')
  expect((await worker.ask('eth_chainId')).error.message).toContain('FEVM_GATEWAY_UPSTREAM')
})

test('the bundle is under 1 MB gzipped', async () => {
  expect(gzipSync((await bundle()).script).length).toBeLessThan(1_000_000)
})
