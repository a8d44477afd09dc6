// The commands: serve, doctor, compare, index and actors, and the demo's recorded node.

import { type ParseArgsConfig, parseArgs } from 'node:util'
import { isClusterWorker } from '../node/cluster.ts'
import { createLogger } from '../node/runtime.ts'
import {
  flagOf,
  resolveSettings,
  SETTING_GROUPS,
  SETTING_NAMES,
  SETTINGS,
  type SettingName,
  variableOf,
} from '../settings/index.ts'
import { settingsFromVariables } from '../settings/variables.ts'
import { VERSION } from '../support/index.ts'
import { actors } from './actors.ts'
import type { Command } from './command.ts'
import { compare } from './compare/index.ts'
import { doctor } from './doctor/index.ts'
import { index } from './index-command.ts'
import { serve } from './serve.ts'

function columns(rows: [string, string][]): string {
  const width = Math.min(34, Math.max(...rows.map(([left]) => left.length)))
  const gapAfter = (left: string) =>
    left.length > width ? `\n${' '.repeat(width + 4)}` : ' '.repeat(width + 2 - left.length)
  return rows.map(([left, right]) => `  ${left}${gapAfter(left)}${right}`).join('\n')
}

function settingRow(name: SettingName): [string, string] {
  const { about, hint, default: fallback } = SETTINGS[name]
  const flag = `--${fallback === true ? 'no-' : ''}${flagOf(name)} ${hint}`.trim()
  if (fallback === true) return [flag, `Switch off: ${about}`]
  const shown = fallback === false ? '' : String(fallback ?? '')
  return [flag, shown ? `${about} [${shown}]` : about]
}

export function helpText(commands: readonly Command[]): string {
  return `An Ethereum JSON-RPC gateway for Filecoin.

Usage: fevm-gateway [command] [settings]

${columns(commands.map(({ name, usage, summary }) => [`${name} ${usage}`.trim(), summary]))}

Settings, with their defaults. Each is also a variable: --max-batch is ${variableOf('maxBatch')}.

${SETTING_GROUPS.map(({ title, names }) => `${title}:\n${columns(names.map(settingRow))}`).join('\n\n')}`
}

type Variables = Record<string, string | undefined>

const COMMANDS: readonly Command[] = [serve, doctor, compare, index, actors]

function parseFlags(args: string[], command: Command) {
  const options: ParseArgsConfig['options'] = {
    help: { type: 'boolean', short: 'h' },
    version: { type: 'boolean', short: 'v' },
  }
  for (const name of command.options ?? []) options[name] = { type: 'string' }
  for (const name of SETTING_NAMES) {
    const { form } = SETTINGS[name]
    options[flagOf(name)] = { type: form === 'switch' ? 'boolean' : 'string', multiple: form === 'list' }
  }
  try {
    return parseArgs({ args, options, allowPositionals: true, allowNegative: true })
  } catch (error) {
    throw new Error(`${String((error as Error).message.split(/\.\s/)[0])}; see --help`)
  }
}

/** Flags come before variables, and FULLNODE_API_INFO counts only when nothing else names a node. */
function gatherSettings(flags: Record<string, unknown>, environment: Variables) {
  const given = SETTING_NAMES.map((name) => [name, flags[flagOf(name)]]).filter(([, value]) => value !== undefined)
  const warnings: string[] = []
  const input = settingsFromVariables(environment, {
    flags: Object.fromEntries(given),
    warn: (text) => warnings.push(text),
  })
  if (!input.upstream && !input.network && !input.demo) input.upstream = environment.FULLNODE_API_INFO || undefined
  const settings = resolveSettings(input)
  if (!isClusterWorker()) for (const warning of warnings) createLogger(settings).warn({}, warning)
  return settings
}

/** Runs the command line, and resolves to its exit code. */
export async function run(args: string[], environment: Variables): Promise<number> {
  const named = COMMANDS.find(({ name }) => name === args[0])
  const command = named ?? serve
  const { values, positionals } = parseFlags(args.slice(named ? 1 : 0), command)
  if (values.help || values.version) {
    console.log(values.help ? helpText(COMMANDS) : VERSION)
    return 0
  }
  if (!(command.operands ?? [0]).includes(positionals.length)) {
    const commands = COMMANDS.map(({ name }) => name).join(', ')
    throw new Error(
      named
        ? `usage: fevm-gateway ${command.name} ${command.usage}`
        : `the commands are ${commands}, and a node goes after --upstream; see --help`,
    )
  }
  const options = Object.fromEntries((command.options ?? []).map((name) => [name, values[name] as string | undefined]))
  return command.run({ settings: gatherSettings(values, environment), options, operands: positionals })
}
