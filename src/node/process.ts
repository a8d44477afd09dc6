// What the gateway does to its own process: signals, the file of keys, and V8's heap.

import { readFileSync } from 'node:fs'
import { getHeapStatistics, setFlagsFromString } from 'node:v8'
import type { Services } from '../methods/method.ts'
import type { Settings } from '../settings/index.ts'
import { SettingError } from '../settings/index.ts'
import { ignore, type Logger, messageOf } from '../support/index.ts'

function read(path: string): string {
  try {
    return new TextDecoder('utf-8', { fatal: true }).decode(readFileSync(path))
  } catch (error) {
    throw new SettingError('keysFile', `cannot be read as UTF-8 text: ${messageOf(error)}`)
  }
}

/** The settings with the text of their file of keys, if they name one. */
export function withKeysRead(settings: Settings): Settings {
  const { keysFile, namedKeys } = settings
  if (keysFile === undefined) return settings
  if (namedKeys !== undefined) throw new SettingError('keysFile', 'cannot be given together with --named-keys')
  return { ...settings, namedKeys: read(keysFile) }
}

/** Reads the file again at each SIGHUP. `replaceKeys` throws for a text that cannot be used. */
export function reloadOnHangUp(path: string, replaceKeys: (text: string) => void, log: Logger): void {
  process.on('SIGHUP', () => {
    try {
      replaceKeys(read(path))
      log.info({}, 'the file of keys has been read again')
    } catch (error) {
      log.error({ error: messageOf(error) }, 'the file of keys cannot be used, so the old keys stay in force')
    }
  })
}

/**
 * Resolves at the first signal to stop, which SIGHUP is unless there is a file of keys to read again. Later ones change
 * nothing: a terminal, npm and a primary may each pass one on.
 */
export const stopSignal = ({ keysFile }: Settings): Promise<NodeJS.Signals> =>
  new Promise((resolve) => {
    process.on('SIGTERM', resolve).on('SIGINT', resolve)
    process.on('SIGHUP', keysFile ? ignore : resolve)
    // A terminal that has hung up fails every write, which would end the process before its requests.
    for (const stream of [process.stdout, process.stderr]) stream.on('error', ignore)
  })

const WARM_MS = 65_000

/** So that no client waits for the FVM at the start or after an upgrade, and a probe that failed is tried again. */
export function keepFvmWarm({ calls }: Services): void {
  void calls.warmUp()
  setInterval(calls.warmUp, WARM_MS).unref()
}

const MB = 1024 * 1024
const PROGRAM_MB = 30
/** The part of the cache's bound that is objects. The rest is bytes outside the heap. */
const HEAP_SHARE = 0.4
const GROWTH_PERCENT = { least: 25, most: 200 }
const CHECK_MS = 250

/**
 * While requests wait for the node, V8 sees their objects survive, and from then on allocates all such objects as
 * long-lived. That halves the rate of warm answers for the rest of the process's life.
 */
export const disablePretenuring = (): void => setFlagsFromString('--no-allocation-site-pretenuring')

/**
 * V8 lets garbage grow to three times what is live, which would dwarf the cache's bound. This leaves it that
 * room while the heap is small, when collecting often would only cost time, and less as the cache fills.
 */
export function holdHeapNear(cacheMb: number): void {
  const ceiling = (PROGRAM_MB + cacheMb * HEAP_SHARE) * MB
  let percent = 0
  setInterval(() => {
    const room = Math.floor(4 * (ceiling / getHeapStatistics().used_heap_size - 1)) * 25
    const next = Math.min(GROWTH_PERCENT.most, Math.max(GROWTH_PERCENT.least, room))
    if (next !== percent) setFlagsFromString(`--heap-growing-percent=${next}`)
    percent = next
  }, CHECK_MS).unref()
}
