import { examineRedis } from '../../cli/doctor/redis.ts'
import { examineUpstreams } from '../../cli/doctor/upstreams.ts'
import type { Settings } from '../../settings/index.ts'
import { messageOf } from '../../support/errors.ts'
import type { Logger } from '../../support/runtime.ts'
import { createServerRuntime } from '../runtime.ts'
import type { Section } from './finding.ts'

export async function examine(settings: Settings, isThorough: boolean, signal?: AbortSignal): Promise<Section[]> {
  const [upstreams, redis] = await Promise.all([
    examineUpstreams({ settings, runtime: createServerRuntime(settings), isThorough, ...(signal && { signal }) }),
    settings.redis ? examineRedis(settings.redis, settings.redisTimeoutMs, signal) : [],
  ])
  return [upstreams, redis].flat()
}

/** The doctor's short form, for a server's start: a line for each upstream, and one for each thing that is wrong. */
export async function logCheckup(settings: Settings, log: Logger, signal: AbortSignal): Promise<void> {
  try {
    const sections = await examine(settings, false, signal)
    if (signal.aborted) return
    for (const { name, about, findings } of sections) {
      const working = findings.filter(({ verdict }) => verdict === 'works').map(({ subject }) => subject)
      if (about) log.info({ works: working.join('; ') }, `${name}: ${about}`)
      for (const { subject, verdict, detail, remedy } of findings) {
        if (verdict !== 'works') log.warn({ remedy }, `${name}: ${subject}: ${detail}`)
      }
    }
  } catch (error) {
    log.warn({ error: messageOf(error) }, 'the checks at start failed; try `fevm-gateway doctor`')
  }
}
