import { pino } from 'pino'
import pretty from 'pino-pretty'
import type { Settings } from '../settings/index.ts'
import type { Logger } from '../support/runtime.ts'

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
