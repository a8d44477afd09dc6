import type { Network } from '../chain/context.ts'
import { ignore, within } from '../support/index.ts'
import { createMetrics, type Metrics } from '../web/metrics/index.ts'
import { type Family, render } from '../web/metrics/meter.ts'
import type { Env } from './env.ts'
import { callObject, followerOf } from './objects.ts'

const FOLLOWER_MS = 2000

const labelled = (isolate: string, families: Family[]): Family[] =>
  families.map((family) => ({
    ...family,
    values: family.values.map((sample) => ({ ...sample, labels: { ...sample.labels, isolate } })),
  }))

/** A scrape reaches any one isolate, so each labels its own series. The Follower's count the calls on sockets. */
export function createIsolateMetrics(env: Env, network: () => Promise<Network>): Metrics {
  const metrics = createMetrics()
  const isolate = crypto.randomUUID().slice(0, 8)

  async function askFollower(): Promise<Family[]> {
    const follower = followerOf(env, await network())
    return callObject(async () => follower.metrics())
  }

  return {
    ...metrics,
    async render() {
      const followers = (await within(FOLLOWER_MS, askFollower().catch(ignore))) ?? []
      return render([labelled(isolate, await metrics.collect()), labelled('follower', followers)])
    },
  }
}
