import { readFileSync } from 'node:fs'
import type { Settings } from '../settings/index.ts'
import { SettingError } from '../settings/resolve.ts'
import { type Logger, messageOf } from '../support/index.ts'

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
