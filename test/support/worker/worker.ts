import { readFileSync } from 'node:fs'
import { expect, onTestFinished } from 'vitest'
import type { SettingsInput } from '../../../src/settings/index.ts'
import { clientOf } from '../gateway.ts'
import { type ReplayOptions, startReplayNode } from '../replay-node.ts'
import { startWorkerd, type WorkerdOptions } from './workerd.ts'

const PROBE = readFileSync(new URL('probe.js', import.meta.url), 'utf8')

interface Seen {
  /** The most that one invocation made. */
  subrequests: number
  /** Subrequests by where they went. */
  calls: Record<string, number>
  /** The origins in the keys that the Cache API was given. */
  cacheOrigins?: string[]
  /** How often the Follower was constructed, and how often its alarm rang. */
  wakings: number
  alarms: number
  /** How often the Follower stopped reading its sockets. */
  pauses: number
  disconnects: number
  /** Requests whose work has not ended. */
  busy: number
}

export const PATIENT = { logLevel: 'silent', indexWaitMs: 60_000, redisTimeoutMs: 10_000, pollMs: 20 }

/** The built Worker in workerd, with the probe around it. It is closed when the current test ends. */
export async function useWorkerOn(upstream: string, settings?: SettingsInput, miniflare?: WorkerdOptions['miniflare']) {
  const workerd = await startWorkerd({ settings: { ...PATIENT, upstream, ...settings }, wrapper: PROBE, miniflare })
  let closing: Promise<void> | undefined
  function close() {
    closing ??= workerd.close()
    return closing
  }
  onTestFinished(close)

  const probe = async <T>(control: string) => (await fetch(`${workerd.url}/probe/${control}`)).json() as Promise<T>
  const seen = () => probe<Seen>('seen')
  const settle = () => expect.poll(async () => (await seen()).busy).toBe(0)

  return {
    ...clientOf(workerd.url),
    ethereum: clientOf(`${workerd.url}/ethereum`),
    close,
    seen,
    /** What has been seen since the last time this was asked, once all work has ended. */
    async takeSeen() {
      await settle()
      const taken = await seen()
      await probe('reset')
      return taken
    },
    /** Goes on as a new isolate in the same data centre would. */
    async forget() {
      await settle()
      await probe('forget')
    },
    /** Goes on as a new isolate in another data centre would. */
    async moveElsewhere() {
      await settle()
      await probe('move')
    },
    /** Has the platform refuse an invocation's subrequests beyond this many. */
    limitTo: (subrequests: number) => probe(`plan/${subrequests}`),
    /** Has the Follower lose its memory, and rings its alarm if one is set. */
    sleepUntilAlarm: () => probe('sleepUntilAlarm'),
    hasAlarm: () => probe<boolean>('hasAlarm'),
  }
}

interface Options {
  node?: ReplayOptions
  head?: number | { '/': string }[]
  settings?: SettingsInput
}

/** The same in front of the recorded chain. */
export async function useWorker({ node: nodeOptions, head, settings }: Options = {}) {
  const node = await startReplayNode(nodeOptions)
  onTestFinished(node.close)
  if (head !== undefined) node.setHead(head)
  return { ...(await useWorkerOn(node.url, settings)), node }
}
