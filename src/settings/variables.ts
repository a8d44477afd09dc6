import { distance } from 'fastest-levenshtein'
import { ignore } from '../support/index.ts'
import { SETTING_NAMES, SETTINGS, type SettingName, type SettingsInput, variableOf } from './index.ts'
import { SettingError } from './resolve.ts'
import { bareList, bareValue } from './text.ts'

/** Left unset by mistake, these leave the gateway open. */
const PROTECTING: readonly SettingName[] = ['apiKeys', 'allowMethods', 'corsOrigins', 'rateLimit']

/** How the primary hands its settings to the other processes. */
export const CLUSTER_VARIABLE = 'FEVM_GATEWAY_CLUSTER'

const BY_VARIABLE = new Map(SETTING_NAMES.map((name) => [variableOf(name), name]))

/**
 * What an env file can leave around a name: a byte-order mark, also one read as Latin-1, spaces and `export`.
 * `node --env-file` also leaves the lines before it that it did not see to be comments.
 */
const bareName = (name: string) => name.trim().replace(/^(.*[\r\n])*(ï»¿)?\s*(export\s+)?/, '')

/** Node drops a carriage return, so a comment that ends in nothing else runs on into the next line. */
const JOINED_LINES = /^#.*[^\s#]FEVM_GATEWAY_\w+=/

/** All that `node --env-file` passes on of a file as Windows PowerShell writes it. */
const UTF16_MARK = '\ufffd\ufffd'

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

/** The words after FEVM_GATEWAY_, however that is misspelt. Undefined for another program's variable. */
function ownWords(name: string): string[] | undefined {
  const words = wordsOf(name)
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
    if (given.startsWith(UTF16_MARK))
      throw new TypeError('an env file is in UTF-16, so none of it was read; save it as UTF-8')
    const variable = bareName(given)
    if (variable.startsWith('#')) {
      if (!JOINED_LINES.test(`${variable}=${value}`)) continue
      throw new TypeError('a comment in an env file runs on into a setting; end its lines with LF or CRLF')
    }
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
    const shown = variable.replace(/[^\w-].*/s, '…')
    if (meant && PROTECTING.includes(meant) && input[meant] === undefined)
      throw new SettingError(meant, `is not set, and ${shown} is not a setting; rename or remove it`)
    warn(`${shown} is not a setting, and is ignored${meant ? `; did you mean ${variableOf(meant)}?` : ''}`)
  }
  return input
}
