import {
  flagOf,
  SETTING_NAMES,
  SETTINGS,
  type SettingName,
  type Settings,
  type SettingsInput,
  variableOf,
} from './index.ts'

/**
 * A setting that cannot be used. The message leaves its value out, since that may be a secret.
 *
 * @example
 * createGateway({ cacheMb: 0 }) // throws a SettingError that names --cache-mb
 */
export class SettingError extends Error {
  override name = 'SettingError'

  constructor(setting: SettingName, problem: string) {
    super(`--${flagOf(setting)} (${variableOf(setting)}): ${problem}`)
  }
}

/** Checks what is given and fills in the defaults. */
export function resolveSettings(input: SettingsInput = {}): Settings {
  const unknown = Object.keys(input).find((name) => !Object.hasOwn(SETTINGS, name))
  if (unknown) throw new TypeError(`there is no setting named ${unknown}`)
  const entries = SETTING_NAMES.map((name) => {
    const { schema, default: fallback } = SETTINGS[name]
    if (input[name] === undefined) return [name, fallback]
    const { data, error } = schema.safeParse(input[name])
    if (error) throw new SettingError(name, error.issues.map(({ message }) => message).join('; '))
    return [name, data]
  })
  return Object.fromEntries(entries)
}
