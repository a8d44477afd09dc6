/**
 * Two gateways under mixed load while their upstreams and Redis are killed, stalled and made to return rubbish.
 * No answer may be wrong, and a request may fail only while all three upstreams are away. Wide work that is refused
 * after an upstream's 429 is counted as `limited`. Filters are not in its load.
 * Usage: npx tsx test/runtime/soak/main.ts [--minutes 10] [--rate 10] [--seed 1]
 */

import { createHash } from 'node:crypto'
import { parseArgs } from 'node:util'
import { sleep } from '../../../src/support/index.ts'
import { startRedis } from '../../support/redis.ts'
import { type Affliction, afflict, REDIS_TROUBLES } from './chaos.ts'
import { growingLoad, type Random, recordedLoad } from './loads.ts'
import { type Subject, startSubject } from './subject.ts'

const PHASE_MS = 10_000
const BLACKOUT_EVERY = 15
const READYZ_MS = 15_000
const MAX_IN_FLIGHT = 1000
/** Memory is flat if the last third of the run is no more than this above the middle third. */
const MAX_GROWTH = 1.1
const AFFLICTIONS: Affliction[] = ['killed', 'stalled', 'rubbish', 'rubbish', 'flaky']

const option = (fallback: number) => ({ type: 'string', default: String(fallback) }) as const
const { values } = parseArgs({ options: { minutes: option(10), rate: option(10), seed: option(1) } })

function seeded(name: string): Random {
  let draws = 0
  const next = () => createHash('sha256').update(`${values.seed}:${name}:${draws++}`).digest().readUInt32BE()
  return (choices) => choices[next() % choices.length]
}

const pick = seeded('chaos')
const redis = await startRedis({ config: ['maxmemory 64mb', 'maxmemory-policy volatile-lru'] })
let blackoutUntil = 0
const isBlackout = (since: number) => since <= blackoutUntil
const loads = [await recordedLoad(seeded('recorded')), await growingLoad(seeded('growing'))]
const subjects = await Promise.all(loads.map((load) => startSubject(load, redis.url, isBlackout)))
const readyzMs: number[] = []
const inFlight = new Set<Promise<void>>()
let shed = 0

const afflictNode = (index: number, affliction: Affliction) =>
  Promise.all(subjects.map(({ proxies }) => afflict(proxies[index], affliction, pick)))

/** One upstream is healed, and at that very moment the two others are broken. */
async function phase() {
  const survivor = pick([0, 1, 2])
  const plan = [0, 1, 2].map((index) => (index === survivor ? 'none' : pick(AFFLICTIONS)))
  const trouble = pick(Object.keys(REDIS_TROUBLES))
  console.log(`upstreams: ${plan.join(', ')}; Redis: ${trouble}`)
  await afflictNode(survivor, 'none')
  blackoutUntil = Math.min(blackoutUntil, Date.now())
  await Promise.all(plan.map((affliction, index) => afflictNode(index, affliction)))
  const endTrouble = await REDIS_TROUBLES[trouble](redis)
  await sleep(PHASE_MS)
  await endTrouble()
}

/** With every upstream gone requests may fail, but none may be wrong and /readyz must tell. */
async function blackout(affliction: Affliction) {
  console.log(`upstreams: all ${affliction}`)
  const startedAt = Date.now()
  blackoutUntil = Number.POSITIVE_INFINITY
  await Promise.all([0, 1, 2].map((index) => afflictNode(index, affliction)))
  async function timeReadyz({ isReady }: Subject) {
    while ((await isReady()) && Date.now() - startedAt <= READYZ_MS) await sleep(250)
    readyzMs.push(Date.now() - startedAt)
  }
  await Promise.all([...subjects.map(timeReadyz), sleep(READYZ_MS)])
}

function askAll() {
  for (const { askOne } of subjects) {
    if (inFlight.size >= MAX_IN_FLIGHT) shed++
    else {
      const asking = askOne().finally(() => inFlight.delete(asking))
      inFlight.add(asking)
    }
  }
}

const quantile = (numbers: number[], share: number) =>
  numbers.toSorted((a, b) => a - b)[Math.min(numbers.length - 1, Math.floor(numbers.length * share))]

function report({ name, tally, latencies, memory, isAlive }: Subject) {
  const third = (kind: 'live' | 'rss', index: number) => {
    const samples = memory.slice((memory.length * index) / 3, (memory.length * (index + 1)) / 3)
    return Math.round(
      quantile(
        samples.map((sample) => sample[kind]),
        0.5,
      ),
    )
  }
  const [liveMb, rssMb] = (['live', 'rss'] as const).map((kind) => [0, 1, 2].map((index) => third(kind, index)))
  const [median, p99, max] = [0.5, 0.99, 1].map((share) => quantile(latencies, share))
  console.log(name, { ...tally, alive: isAlive(), ms: { median, p99, max }, liveMb, rssMb })
  return !tally.wrong && !tally.failed && isAlive() && liveMb[2] <= liveMb[1] * MAX_GROWTH
}

await Promise.all(subjects.map(({ untilIndexed }) => untilIndexed()))
const asker = setInterval(askAll, 1000 / Number(values.rate))
try {
  const endsAt = Date.now() + Number(values.minutes) * 60_000
  for (let count = 1; Date.now() < endsAt; count++) {
    await (count % BLACKOUT_EVERY ? phase() : blackout(AFFLICTIONS[(count / BLACKOUT_EVERY) % 3]))
    for (const { sampleMemory } of subjects) sampleMemory()
  }
  clearInterval(asker)
  await Promise.all(inFlight)
  const hasPassed = subjects.map(report).every(Boolean) && !shed && readyzMs.every((ms) => ms <= READYZ_MS)
  console.log({ readyzMs, shed, hasPassed })
  process.exitCode = hasPassed ? 0 : 1
} finally {
  clearInterval(asker)
  await Promise.all([redis, ...subjects].map(({ close }) => close()))
}
