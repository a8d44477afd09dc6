import { styleText } from 'node:util'
import type { Finding, Section } from '../../node/doctor/finding.ts'
import { examine } from '../../node/doctor/index.ts'
import type { Command } from '../command.ts'

const MARKS = { works: ['green', '✓'], limited: ['yellow', '!'], fails: ['red', '✗'] } as const

const paint: typeof styleText = (format, text) =>
  process.stdout.isTTY && process.stdout.hasColors() ? styleText(format, text) : text

function renderFinding({ subject, verdict, detail, remedy }: Finding) {
  const [colour, mark] = MARKS[verdict]
  return `  ${paint(colour, mark)} ${subject}${detail ? `: ${detail}` : ''}${remedy ? `\n      → ${remedy}` : ''}`
}

const renderSection = ({ name, about, findings }: Section) =>
  [`${paint('bold', name)}${about ? `  ${about}` : ''}`, ...findings.map(renderFinding), ''].join('\n')

function summarise(failing: number, limited: number) {
  if (failing) return `${failing} ${failing > 1 ? 'things' : 'thing'} marked ✗ will not work.`
  return limited ? 'Nothing fails. What is marked ! works with a limit.' : 'Everything works.'
}

export const doctor: Command = {
  name: 'doctor',
  usage: '',
  summary: 'Probe each upstream and Redis, and say what to change',
  async run({ settings }) {
    if (settings.demo) throw new Error('doctor examines real nodes; name one with --upstream in place of --demo')
    const sections = await examine(settings, true)
    const verdicts = sections.flatMap(({ findings }) => findings.map(({ verdict }) => verdict))
    const count = (wanted: Finding['verdict']) => verdicts.filter((verdict) => verdict === wanted).length
    console.log([...sections.map(renderSection), summarise(count('fails'), count('limited'))].join('\n'))
    return count('fails') ? 1 : 0
  },
}
