import { styleText } from 'node:util'
import { createServerRuntime } from '../../node/runtime.ts'
import type { Settings } from '../../settings/index.ts'
import { type Logger, messageOf } from '../../support/index.ts'
import type { Command } from '../command.ts'
import type { Finding, Section } from './finding.ts'
import { examineHistory } from './history.ts'
import { examineRedis } from './redis.ts'
import { examineUpstreams } from './upstreams.ts'

async function examine(settings: Settings, isThorough: boolean, signal?: AbortSignal): Promise<Section[]> {
  const [upstreams, redis] = await Promise.all([
    examineUpstreams({ settings, runtime: createServerRuntime(settings), isThorough, ...(signal && { signal }) }),
    settings.redis ? examineRedis(settings.redis, settings.redisTimeoutMs, signal) : [],
  ])
  const isReached = [upstreams, redis].every((sections) => [sections].flat().some(({ about }) => about))
  const more = isThorough && isReached ? [await examineHistory(settings)] : []
  return [upstreams, redis, ...more].flat()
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

const MARKS = { works: ['green', '✓'], limited: ['yellow', '!'], fails: ['red', '✗'] } as const

const paint: typeof styleText = (format, text) =>
  process.stdout.isTTY && process.stdout.hasColors() ? styleText(format, text) : text

function renderFinding({ subject, verdict, detail, remedy }: Finding) {
  const [colour, mark] = MARKS[verdict]
  return `  ${paint(colour, mark)} ${subject}${detail ? `: ${detail}` : ''}${remedy ? `\n      → ${remedy}` : ''}`
}

const renderSection = ({ name, about, findings }: Section) =>
  [`${paint('bold', name)}${about ? `  ${about}` : ''}`, ...findings.map(renderFinding), ''].join('\n')

function summarise(failing: number, limited: number) {
  if (failing) return `${failing} ${failing > 1 ? 'things' : 'thing'} marked ✗ will not work.`
  return limited ? 'Nothing fails. What is marked ! works with a limit.' : 'Everything works.'
}

export const doctor: Command = {
  name: 'doctor',
  usage: '',
  summary: 'Probe each upstream and Redis, and say what to change',
  async run({ settings }) {
    if (settings.demo) throw new Error('doctor examines real nodes; name one with --upstream in place of --demo')
    const sections = await examine(settings, true)
    const verdicts = sections.flatMap(({ findings }) => findings.map(({ verdict }) => verdict))
    const count = (wanted: Finding['verdict']) => verdicts.filter((verdict) => verdict === wanted).length
    console.log([...sections.map(renderSection), summarise(count('fails'), count('limited'))].join('\n'))
    return count('fails') ? 1 : 0
  },
}
