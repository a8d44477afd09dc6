import type { Settings } from '../settings/index.ts'

export interface CommandInput {
  settings: Settings
  /** The values of the command's own options. */
  options: Record<string, string | undefined>
  operands: string[]
}

export interface Command {
  name: string
  /** What follows the name in `--help`. */
  usage: string
  summary: string
  /** Names of the options, each with a value, that it takes besides the settings. */
  options?: readonly string[]
  /** How many operands it may take. */
  operands?: readonly number[]
  /** Resolves to the exit code. */
  run(invocation: CommandInput): Promise<number>
}
