import { distance } from 'fastest-levenshtein'
import { ignore } from '../support/index.ts'
import { SETTING_NAMES, SETTINGS, SettingError, type SettingName, type SettingsInput, variableOf } from './index.ts'
import { bareList, bareValue } from './setting.ts'

/** Left unset by mistake, these leave the gateway open. */
const PROTECTING: readonly SettingName[] = [
  'apiKeys',
  'keysFile',
  'namedKeys',
  'allowMethods',
  'corsOrigins',
  'rateLimit',
]

/** Marks the processes that the primary has started. */
export const CLUSTER_VARIABLE = 'FEVM_GATEWAY_CLUSTER'

const BY_VARIABLE = new Map(SETTING_NAMES.map((name) => [variableOf(name), name]))

/** Kubernetes sets such variables for each service whose name starts with ours. */
const isServiceLink = (name: string, value: unknown) =>
  /_SERVICE_(HOST|PORT)|_PORT_\d+_(TCP|UDP)/.test(name) ||
  (name.endsWith('_PORT') && /^(tcp|udp):\/\//.test(`${value}`))

/** Words that people add to a name, or leave out. */
const FILLER = /^(ALLOW(ED)?|API|AUTH|BYTES|FILE|LIST|MAX|MB|MIN(UTE)?|MS|PER|URL|\d+)$/

const wordsOf = (name: string) => name.toUpperCase().match(/[A-Z]+|\d+/g) ?? []
const stem = (word: string) => word.replace(/S$/, '')
const keywordsOf = (words: string[]) => words.filter((word) => !FILLER.test(word)).map(stem)
const isTypoOf = (typed: string, meant: string) => distance(typed, meant) <= Math.min(2, Math.floor(meant.length / 3))

/** The words after FEVM_GATEWAY_, however that is misspelt and whatever precedes it. Undefined for another program's. */
function ownWords(name: string): string[] | undefined {
  const words = wordsOf(name.replace(/^.*(?=FEVM_GATEWAY_)/s, ''))
  const length = [1, 2, 3].find((count) => isTypoOf(words.slice(0, count).join(''), 'FEVMGATEWAY'))
  return length === undefined ? undefined : words.slice(length)
}

/** The setting that the words misspell, or else one whose name has all their keywords. */
function meantBy(typed: string[]): SettingName | undefined {
  const known = [...new Set([...PROTECTING, ...SETTING_NAMES])].map((name) => {
    const words = wordsOf(variableOf(name)).slice(2)
    return { name, whole: stem(words.join('')), keywords: keywordsOf(words) }
  })
  const [whole, keywords] = [stem(typed.join('')), keywordsOf(typed)]
  const matches =
    known.find((one) => one.whole === whole) ??
    known.find((one) => isTypoOf(whole, one.whole)) ??
    known.find((one) => isTypoOf(keywords.join(''), one.keywords.join(''))) ??
    known.find((one) => keywords.length && keywords.every((word) => one.keywords.includes(word)))
  return matches?.name
}

function readValue(name: SettingName, value: unknown) {
  if (typeof value !== 'string') return value
  const isList = SETTINGS[name].form === 'list'
  const bare = isList ? bareList(value) : bareValue(value)
  // With a quote left open or a line's end lost, one value swallows the settings that follow.
  const swallowed = /FEVM_GATEWAY_\w+(?==)/.exec(/[\r\n]/.test(value) ? value : bare)?.[0]
  if (swallowed) throw new SettingError(name, `runs on into ${swallowed}; check the quotes and the line's end`)
  if (bare) return isList ? value : bare
  // An empty list, or only a comment, is left for the setting to refuse.
  return PROTECTING.includes(name) && !/^["'\s]*$/.test(value) ? value : undefined
}

interface Options {
  /** Settings that win over the variables. */
  flags?: SettingsInput
  warn?(message: string): void
}

/** The settings among environment variables or Worker bindings. An empty one counts as absent. */
export function settingsFromVariables(
  variables: Readonly<Record<string, unknown>>,
  { flags = {}, warn = ignore }: Options = {},
): SettingsInput {
  const input: Record<string, unknown> = {}
  const unknown: [string, string[]][] = []
  for (const [given, value] of Object.entries(variables)) {
    // Of such a file Node passes on nothing but this, and the keys in it would be lost without a word.
    if (given.includes('\ufffd'))
      throw new TypeError('an env file is not in UTF-8, so it was not read; save it as UTF-8')
    const variable = given.trim()
    const [name, words] = [BY_VARIABLE.get(variable), ownWords(variable)]
    if (!words || variable === CLUSTER_VARIABLE || isServiceLink(variable, value)) continue
    if (name) {
      const read = readValue(name, value)
      if (read !== undefined && (given === variable || !(name in input))) input[name] = read
    } else if (value !== undefined && value !== '') unknown.push([variable, words])
  }
  Object.assign(input, flags)

  for (const [variable, words] of unknown) {
    const meant = meantBy(words)
    // What a broken line leaves around a name may hold a secret.
    const shown = variable.replace(/^.+(?=FEVM_GATEWAY_)/s, '…').replace(/[^\w…-].*/s, '…')
    if (meant && PROTECTING.includes(meant) && input[meant] === undefined)
      throw new SettingError(meant, `is not set, and ${shown} is not a setting; rename or remove it`)
    warn(`${shown} is not a setting, and is ignored${meant ? `; did you mean ${variableOf(meant)}?` : ''}`)
  }
  return input
}
