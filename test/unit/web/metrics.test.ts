import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { span } from '../../../src/support/index.ts'
import { createMeter, render } from '../../../src/web/metrics/meter.ts'
import { runCommand } from '../../support/command.ts'
import { clientOf, useGateway } from '../../support/gateway.ts'
import { scenario } from '../../support/recording.ts'
import { describeWithRedis, useRedis } from '../../support/redis.ts'

const read = (path: string) => readFileSync(new URL(`../../../${path}`, import.meta.url), 'utf8')

/** The value of each series, under its name without the common start. */
function parse(text: string): Record<string, number> {
  const lines = [...text.matchAll(/^(?:fevm_gateway_)?([^#\s].*) (\S+)$/gm)]
  return Object.fromEntries(lines.map(([, series, value]) => [series, Number(value)]))
}

const scrapeText = async (url: string) => (await fetch(`${url}/metrics`)).text()
const scrape = async (url: string) => parse(await scrapeText(url))

test('times fall into cumulative buckets, and labels are escaped', async () => {
  const meter = createMeter()
  for (const seconds of [0.002, 0.003, 500]) meter.call('a"b', 'ok', seconds, { cost: 1 })
  const bucket = (le: string) => `call_duration_seconds_bucket{method="a\\"b",le="${le}"}`
  expect(parse(await render([meter.collect()]))).toMatchObject({
    [bucket('0.0005')]: 0,
    [bucket('0.002')]: 1,
    [bucket('30')]: 2,
    [bucket('+Inf')]: 3,
    'call_duration_seconds_sum{method="a\\"b"}': 500.005,
    'call_duration_seconds_count{method="a\\"b"}': 3,
  })
})

test('/metrics counts calls, cache hits and upstream calls, under labels that no client chooses', async () => {
  const intercept = (method: string) =>
    method.endsWith('StateNetworkVersion') ? { error: { code: 1, message: 'no' } } : undefined
  const gateway = await useGateway({ node: { intercept } })
  for (const _ of span(1, 3)) await gateway.call('Filecoin.EthGetBlockByNumber', '0x10', true)
  for (const n of span(1, 5)) await gateway.ask(`invented_${n}`)
  await gateway.ask('eth_protocolVersion')
  await gateway.call('eth_getTransactionReceipt', `0x${'00'.repeat(32)}`)

  const upstream = `upstream="${new URL(gateway.node.url).host}"`
  const metrics = await scrape(gateway.url)
  expect(metrics).toMatchObject({
    'calls_total{method="eth_getBlockByNumber",outcome="ok"}': 3,
    'calls_total{method="unknown",outcome="error",kind="invalid"}': 5,
    'call_duration_seconds_count{method="eth_getBlockByNumber"}': 3,
    [`upstream_healthy{${upstream}}`]: 1,
    latest_block: scenario.blocks.latest,
    index_coverage_ratio: 1,
    index_epochs: scenario.blocks.latest + 1,
  })
  expect(metrics[`upstream_calls_total{${upstream},method="StateNetworkVersion",outcome="refused"}`]).toBeGreaterThan(0)
  expect(metrics['cache_lookups_total{shelf="answer",source="memory"}']).toBeGreaterThan(0)
  const { head } = await gateway.chain.head.current()
  expect(Math.abs(metrics.head_lag_seconds - Math.max(0, Date.now() / 1000 - head.timestamp))).toBeLessThan(120)
  expect(Object.keys(metrics).join()).not.toContain('invented')
})

test('with several processes every scrape has the sum of all', async () => {
  const { child, output, ended } = runCommand(['--demo', '--processes', '2', '--port', '0', '--drain-ms', '0'])
  await expect.poll(output, { timeout: 100_000 }).toContain('Try: curl')
  const url = /Try: curl (\S+)\/ethereum/.exec(output())?.[1] as string
  // Each new connection goes to the next process.
  const client = clientOf(url, { connection: 'close' })
  await Promise.all(span(1, 12).map(() => client.call('web3_clientVersion')))
  const calls = async () => (await scrape(url))['calls_total{method="web3_clientVersion",outcome="ok"}']
  await expect.poll(() => Promise.all(span(1, 4).map(calls))).toEqual([12, 12, 12, 12])
  child.kill()
  await ended
})

describeWithRedis('what is written about the metrics', () => {
  test('the dashboard and the docs name only metrics and labels that exist, and the docs name them all', async () => {
    const redis = await useRedis({ password: 'hunter2' })
    const gateway = await useGateway({ settings: { redis: redis.url, apiKeys: 'hunter2' } })
    const client = clientOf(`${gateway.url}/hunter2`)
    await client.call('eth_getBlockByNumber', '0x10', true)
    await client.ask('eth_unknown')
    const scrapeWithKey = async () => (await fetch(`${gateway.url}/metrics?token=hunter2`)).text()
    await expect.poll(scrapeWithKey).toContain('redis_healthy 1')
    const text = await scrapeWithKey()
    expect(text).not.toContain('hunter2')
    const labelsOf = new Map(
      [...text.matchAll(/^(\w+)({.*})? /gm)].map(([, name, labels = '']) => [
        name,
        ['job', 'instance', ...(labels.match(/\w+(?==")/g) ?? [])],
      ]),
    )

    const targets = JSON.parse(read('deploy/grafana/dashboard.json')).panels.flatMap(({ targets }) => targets)
    expect(targets.length).toBeGreaterThan(10)
    for (const { expr, legendFormat } of targets) {
      const names = expr.match(/\w+(?={)/g)
      const grouped = (expr.match(/(?<=by \()[^)]+/g) ?? []).flatMap((list) => list.split(', '))
      const used = [...grouped, ...expr.match(/\w+(?=[!=][=~]?")/g), ...(legendFormat.match(/(?<={{)\w+/g) ?? [])]
      for (const name of names) expect(labelsOf.get(name), expr).toEqual(expect.arrayContaining(used))
    }

    const alerted = read('deploy/prometheus/alerts.yaml').match(/fevm_gateway_\w+/g)
    expect(alerted.filter((name) => !text.includes(`# TYPE ${name} `))).toEqual([])

    const documented = new Set(read('docs/monitoring.md').match(/fevm_gateway_\w+/g))
    expect(documented).toEqual(new Set(text.match(/(?<=# TYPE )fevm_gateway_\w+/g)))
  })
})
