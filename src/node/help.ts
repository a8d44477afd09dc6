import type { Command } from '../cli/command.ts'
import { flagOf, SETTING_NAMES, SETTINGS, variableOf } from '../settings/index.ts'

function columns(rows: [string, string][]): string {
  const width = Math.min(34, Math.max(...rows.map(([left]) => left.length)))
  const gapAfter = (left: string) =>
    left.length > width ? `\n${' '.repeat(width + 4)}` : ' '.repeat(width + 2 - left.length)
  return rows.map(([left, right]) => `  ${left}${gapAfter(left)}${right}`).join('\n')
}

export function helpText(commands: readonly Command[]): string {
  const settings = SETTING_NAMES.map((name): [string, string] => {
    const { about, hint, default: fallback } = SETTINGS[name]
    const flag = `--${fallback === true ? 'no-' : ''}${flagOf(name)} ${hint}`.trim()
    if (fallback === true) return [flag, `Switch off: ${about}`]
    return [flag, String(fallback ?? '') && fallback !== false ? `${about} [${fallback}]` : about]
  })
  return `An Ethereum JSON-RPC gateway for Filecoin.

Usage: fevm-gateway [command] [settings]

${columns(commands.map(({ name, usage, summary }) => [`${name} ${usage}`.trim(), summary]))}

Settings, with their defaults. Each is also a variable: --max-batch is ${variableOf('maxBatch')}.

${columns(settings)}`
}
