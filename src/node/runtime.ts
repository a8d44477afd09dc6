import { setImmediate } from 'node:timers/promises'
import { WebSocket } from 'ws'
import type { Settings } from '../settings/table.ts'
import { defaultRuntime, type Runtime } from '../support/runtime.ts'
import { createLogger } from './logger.ts'

export const createNodeRuntime = (settings: Settings): Runtime => ({
  ...defaultRuntime,
  log: createLogger(settings),
  openSocket: (url, headers) => new WebSocket(url, { headers }),
  nextTurn: setImmediate,
})
