import * as http from 'node:http'
import * as https from 'node:https'
import { pipeline } from 'node:stream'
import { setImmediate } from 'node:timers/promises'
import { createGunzip } from 'node:zlib'
import { pino } from 'pino'
import pretty from 'pino-pretty'
import { collectDefaultMetrics, Registry } from 'prom-client'
import { WebSocket } from 'ws'
import type { Settings } from '../settings/index.ts'
import { type OpenStorage, storageOpener } from '../store/open.ts'
import { connectRedis } from '../store/redis/connection.ts'
import { defaultRuntime, type HttpReply, ignore, type Logger, type Runtime, VERSION } from '../support/index.ts'
import type { Family } from '../web/metrics/meter.ts'
import { timelines } from './timelines.ts'

/** Logs go to standard error, which leaves standard output to what a command prints. */
export function createLogger({ logLevel, logFormat }: Settings): Logger {
  const isText = logFormat === 'auto' ? process.stderr.isTTY : logFormat === 'text'
  const destination = isText
    ? pretty({ destination: 2, sync: true, singleLine: true, ignore: 'pid', translateTime: 'SYS:HH:MM:ss' })
    : process.stderr
  const formatters = { level: (level: string) => ({ level }) }
  return pino(
    { level: logLevel, base: { pid: process.pid }, timestamp: pino.stdTimeFunctions.isoTime, formatters },
    destination,
  )
}

/** Shorter than servers keep an idle connection, so that one is seldom reused just as it is closed. */
const IDLE_MS = 4000
const MAX_MESSAGE_BYTES = 256 * 1024 * 1024
const USER_AGENT = { 'user-agent': `fevm-gateway/${VERSION}` }

const pooling = { keepAlive: true, timeout: IDLE_MS }
const PLAIN = { request: http.request, agent: new http.Agent(pooling), headers: USER_AGENT }
// A node behind TLS is likely to be far away, where compression is worth its cost.
const SECURE = {
  request: https.request,
  agent: new https.Agent(pooling),
  headers: { ...USER_AGENT, 'accept-encoding': 'gzip' },
}

const toReply = (response: http.IncomingMessage): HttpReply => ({
  status: response.statusCode ?? 0,
  headers: { get: (name: string) => response.headers[name]?.toString() ?? null },
  body: response.headers['content-encoding'] === 'gzip' ? pipeline(response, createGunzip(), ignore) : response,
})

/** As much of fetch as the gateway uses towards a node, for a fraction of the CPU that Node's own takes. */
const fetchUpstream = (url: string, { method, headers, body, signal }: RequestInit) =>
  new Promise<HttpReply>((resolve, reject) => {
    const { request, agent, headers: own } = url.startsWith('https:') ? SECURE : PLAIN
    const options = { method, agent, headers: { ...own, ...(headers as Record<string, string>) } }
    const sent = request(url, options, (response) => resolve(toReply(response)))
    signal?.addEventListener('abort', () => sent.destroy())
    sent.on('error', reject).end(body)
  })

const openUpstreamSocket: NonNullable<Runtime['openSocket']> = (url, headers) => {
  const socket = new WebSocket(url, { headers: { ...USER_AGENT, ...headers }, maxPayload: MAX_MESSAGE_BYTES })
  // A closing handshake with a node that has stalled would keep the process from ending.
  return Object.assign(socket, { close: () => socket.terminate() })
}

export const createServerRuntime = (settings: Settings): Runtime => ({
  ...defaultRuntime,
  log: createLogger(settings),
  fetch: fetchUpstream,
  openSocket: openUpstreamSocket,
  nextTurn: () => setImmediate(),
  timelines,
})

let processRegistry: Registry | undefined

/** Node's own metrics. Their monitors cannot be stopped, so there is one set for the process, begun at the first scrape. */
export function collectProcess(): Promise<Family[]> {
  if (!processRegistry) {
    processRegistry = new Registry()
    collectDefaultMetrics({ register: processRegistry })
  }
  return processRegistry.getMetricsAsJSON() as Promise<unknown> as Promise<Family[]>
}

/** One lasting connection. */
export function connectLasting(url: string) {
  const connection = connectRedis(url)
  return { connection: () => connection, close: connection.close }
}

export const openStorage: OpenStorage = storageOpener({ connect: connectLasting })
