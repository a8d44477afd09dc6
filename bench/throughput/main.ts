import { fork } from 'node:child_process'
import { once } from 'node:events'
import { writeFile } from 'node:fs/promises'
import { parseArgs } from 'node:util'
import { bodyOf, markdownTable, median, post } from '../client.ts'
import { assertAgreement } from './agreement.ts'
import { drawChart } from './chart.ts'
import { measure } from './load.ts'
import { changingRequests, inspectChain, nativeRequests, warmRequests } from './workload.ts'

const USAGE = `Usage: npm run bench -- throughput NAME=URL[,URL…] NAME=URL… [--seconds 3] [--rounds 3] [--connections 16] [--epochs 100] [--only TEXT] [--chart FILE]
The first endpoint is the baseline. The limit writes the second's bytes. Several URLs under one name are replicas. --only Native measures native reads.`

const option = (fallback) => ({ type: 'string', default: String(fallback) })
const options = {
  seconds: option(3),
  rounds: option(3),
  connections: option(16),
  epochs: option(100),
  only: option(''),
  chart: option('bench.svg'),
}
const { values, positionals } = parseArgs({ options, allowPositionals: true })
const endpoints = positionals.map((text) => {
  const [, name, urls] = /^(?:([\w -]+)=)?(.*)$/.exec(text)
  return { name: name ?? new URL(urls.split(',')[0]).host, urls: urls.split(',') }
})
if (!endpoints.length) throw new Error(USAGE)

const limitProcess = fork(new URL('limit.ts', import.meta.url))
const limit = { name: 'limit', urls: await once(limitProcess, 'message').then(([url]) => [url]) }

/** Asks every endpoint every variant, which also warms them. Returns the size of each one's shortest answer. */
async function compare(method, bodies) {
  const bytes = endpoints.map(() => Infinity)
  for (const body of bodies) {
    const answers = await Promise.all(
      endpoints.flatMap(({ name, urls }, column) =>
        urls.map(async (url) => ({ name, column, text: await post(url, body) })),
      ),
    )
    assertAgreement(method, answers)
    for (const { column, text } of answers) bytes[column] = Math.min(bytes[column], text.length)
  }
  return bytes
}

async function run({ title, method, variants, changing, bodies = variants.map((params) => bodyOf(method, params)) }) {
  const answerBytes = await compare(method, bodies)
  const subjects = changing ? endpoints : [...endpoints, limit]
  await fetch(limit.urls[0], {
    method: 'PUT',
    body: await post((endpoints[1] ?? endpoints[0]).urls[0], bodies[0]),
  }).then((response) => response.text())
  const load = (column, seconds) =>
    measure(subjects[column].urls, bodies, {
      changing,
      answerBytes: answerBytes[column] ?? 0,
      connections: Number(values.connections),
      seconds,
    })
  const samples = subjects.map(() => [])
  for (let round = 0; round < Number(values.rounds); round++) {
    for (const column of subjects.keys()) {
      samples[column].push(await load(column, Number(values.seconds)))
      // What wrk left in flight would otherwise be charged to the next endpoint.
      await post(subjects[column].urls[0], bodies[0])
    }
  }
  console.error(`measured: ${title}: ${samples.map(median).map(Math.round).join(' | ')}`)
  return { title, changing, rates: samples.map(median), kilobytes: (answerBytes[1] ?? answerBytes[0]) / 1000 }
}

async function requestsOf(url) {
  if (values.only.startsWith('Native')) return nativeRequests(url)
  const chain = await inspectChain(url, Number(values.epochs))
  return [...warmRequests(chain), ...changingRequests(chain)]
}

const rows = []
for (const request of await requestsOf(endpoints[0].urls[0])) {
  if (request.title.includes(values.only)) rows.push(await run(request))
}
limitProcess.disconnect()

const names = [...endpoints, limit].map(({ name }) => name)
const figure = (rate) => (rate ? Number(rate.toPrecision(3)).toLocaleString('en') : '')
const times = (rates, column) =>
  rates[column] ? `${figure(rates[column])}${column ? ` (${(rates[column] / rates[0]).toFixed(1)}×)` : ''}` : ''
const cells = ({ title, kilobytes, rates }) => [
  title,
  kilobytes?.toFixed(1) ?? '',
  ...names.map((_, column) => times(rates, column)),
]
const warm = rows.filter(({ changing }) => !changing)
const means = names.map((_, column) =>
  Math.exp(warm.reduce((sum, { rates }) => sum + Math.log(rates[column]), 0) / warm.length),
)
const table = [
  ...warm,
  ...(warm.length ? [{ title: '**Geometric mean**', rates: means }] : []),
  ...rows.filter(({ changing }) => changing),
]

console.log(markdownTable(['Requests a second', 'kB', ...names], table.map(cells)))
if (warm.length)
  console.log(
    `\nShare of the limit: ${endpoints.map(({ name }, column) => `${name} ${Math.round((100 * means[column]) / means.at(-1))}%`).join(', ')}`,
  )
await writeFile(values.chart, drawChart(names, rows))
console.log(`The chart is in ${values.chart}`)
