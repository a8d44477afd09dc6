import { accessSync, constants } from 'node:fs'
import { delimiter, resolve } from 'node:path'
import { describe, test } from 'vitest'

function isProgram(path: string) {
  try {
    accessSync(path, constants.X_OK)
    return true
  } catch {
    return false
  }
}

/** The first of these programs that is installed, by its name on the PATH or by its full path. */
export const findProgram = (...names: string[]): string | undefined =>
  names
    .flatMap((name) => (process.env.PATH ?? '').split(delimiter).map((folder) => resolve(folder, name)))
    .find(isProgram)

/** A `describe` for suites that need a program. Without it they are left out with a notice, and in CI they fail. */
export const describeWith = (program: string, isInstalled: boolean) => (title: string, suite: () => void) => {
  if (isInstalled) return void describe(title, suite)
  const notice = `LEFT OUT: the suite "${title}" needs ${program}, which is not installed`
  test(title, ({ skip }) => {
    if (!['', '0', 'false'].includes(process.env.CI ?? '')) throw new Error(notice)
    // Straight to the terminal, since reporters may hide the console of tests that do not fail.
    process.stderr.write(`${notice}\n`)
    skip(notice)
  })
}

/** `npm run test:long` runs more seeds, and waits for what only a real clock brings about. */
export const IS_LONG_RUN = process.env.MODE === 'long'
