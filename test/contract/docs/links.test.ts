import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { flagOf, SETTINGS } from '../../../src/settings/index.ts'

const ROOT = new URL('../../../', import.meta.url)
const MANUAL = readdirSync(new URL('docs', ROOT)).flatMap((name) => (name.endsWith('.md') ? `docs/${name}` : []))
const PAGES = ['README.md', 'CONTRIBUTING.md', 'recording/README.md', ...MANUAL]

const proseOf = (url) => readFileSync(url, 'utf8').replace(/^```.*?^```/gms, '')
const allOf = (pattern, text) => [...text.matchAll(pattern)].map(([, found]) => found)

/** As GitHub makes them. */
const anchorsOf = (url) =>
  allOf(/^#+ (.*)$/gm, proseOf(url)).map(
    (title) =>
      `#${title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-')}`,
  )

const linksOf = (page) =>
  allOf(/\]\(([^)]+)\)/g, proseOf(new URL(page, ROOT)))
    .map((target) => new URL(target, new URL(page, ROOT)))
    .filter(({ protocol }) => protocol === 'file:')

test.each(PAGES)('the links and paths in %s lead somewhere', (page) => {
  const paths = allOf(/`((?:src|test|bench|deploy)\/[\w./-]+)`/g, proseOf(new URL(page, ROOT)))
  const targets = [
    ...linksOf(page),
    ...paths.filter((path) => !path.endsWith('.env')).map((path) => new URL(path, ROOT)),
  ]
  const broken = targets.filter((url) => !existsSync(url) || (url.hash && !anchorsOf(url).includes(url.hash)))
  expect(broken.map(String)).toEqual([])
})

test('the README links to every page', () => {
  expect(linksOf('README.md').map(String)).toEqual(
    expect.arrayContaining(MANUAL.map((page) => String(new URL(page, ROOT)))),
  )
})

test('every flag that the manual names exists', () => {
  const ofOthers = [
    '--help',
    '--keys',
    '--to',
    '--from',
    '--skip-simulation',
    '--profile',
    '--var',
    '--name',
    '--no-name',
  ]
  const known = [...Object.keys(SETTINGS).flatMap((name) => [`--${flagOf(name)}`, `--no-${flagOf(name)}`]), ...ofOthers]
  const ofSuites = ['docs/testing.md', 'docs/performance.md']
  const named = MANUAL.filter((page) => !ofSuites.includes(page)).flatMap((page) =>
    allOf(/`(--[a-z-]+)/g, proseOf(new URL(page, ROOT))),
  )
  expect(named.filter((flag) => !known.includes(flag))).toEqual([])
})
