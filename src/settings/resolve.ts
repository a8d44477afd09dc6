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

/** Env files keep the quotes around a value in some tools and drop them in others. */
const unquote = (value: string) => value.trim().replace(/^(["'])(.*)\1$/s, '$2')

/** Kubernetes sets FEVM_GATEWAY_PORT to such an address when a service has our name. */
const SERVICE_LINK = /^tcp:\/\//

function readVariable(value: unknown) {
  if (typeof value !== 'string') return value
  return SERVICE_LINK.test(value) ? undefined : unquote(value) || undefined
}

/** A near miss such as FEVM_GATEWAY_API_KEY must not silently leave a guard off. */
function refuseMisspellings(names: string[]) {
  const simplify = (name: string) => name.toUpperCase().replace(/[_-]|S$/g, '')
  const known = new Map(SETTING_NAMES.map((setting) => [simplify(variableOf(setting)), variableOf(setting)]))
  for (const name of names) {
    const meant = known.get(simplify(name))
    if (meant && meant !== name) throw new TypeError(`${name} is not a setting; did you mean ${meant}?`)
  }
}

/** The settings among environment variables or Worker bindings. An empty one counts as absent. */
export function settingsFromVariables(variables: Readonly<Record<string, unknown>>): SettingsInput {
  refuseMisspellings(Object.keys(variables))
  const entries = SETTING_NAMES.map((name) => [name, readVariable(variables[variableOf(name)])])
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined))
}
