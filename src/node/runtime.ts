import { setImmediate } from 'node:timers/promises'
import type { Settings } from '../settings/index.ts'
import { defaultRuntime, type Runtime } from '../support/runtime.ts'
import { createLogger } from './logger.ts'
import { fetchUpstream, openUpstreamSocket } from './upstream-client.ts'

export const createServerRuntime = (settings: Settings): Runtime => ({
  ...defaultRuntime,
  log: createLogger(settings),
  fetch: fetchUpstream,
  openSocket: openUpstreamSocket,
  nextTurn: setImmediate,
})
