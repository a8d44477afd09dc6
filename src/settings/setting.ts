import { z } from 'zod'
import { MAX_TIMER_MS } from '../support/index.ts'
import { parseDecimal, parseQuantity, unitsOf } from './numbers.ts'

// systemd, Docker, Node and shells each pass on another part of a line of an env file: its quotes, its comment, or both.

const QUOTED = `"[^"]*"|'[^']*'|“[^”]*”|‘[^’]*’`
const WHOLLY_QUOTED = new RegExp(`^(${QUOTED})\\s*(?:#.*)?$`)
const QUOTED_ITEM = new RegExp(`(?<=^|[\\s,])(?:${QUOTED})(?=$|[\\s,])`, 'g')
/** A # within a word, or before a lone word, is part of the value. So is one in a list such as `a, #b`. */
const COMMENT = /^#(?:\S*[^\s,])?[ \t]+\S.*|^#$|(?<![\s,])\s+#.*|\s+#(?:\s.*|$)/gm
/** The brackets of an IPv6 address are not an array's. */
const ARRAY = /^\[(?![\da-f.]*:[\da-f:.]*\])(\s*|.*["'\s,].*)\]$/is

const withoutComments = (text: string) => text.replace(COMMENT, '').trim()

/** A single value without its quotes and its comment. */
export const bareValue = (text: string): string =>
  WHOLLY_QUOTED.exec(text.trim())?.[1]?.slice(1, -1).trim() ?? withoutComments(text.trim())

/** A list without its brackets, quotes and comments. Commas or white space separate its items. */
export function bareList(text: string): string {
  const items = withoutComments(bareValue(text)).replace(ARRAY, '$1')
  return items.replace(QUOTED_ITEM, (item) => item.slice(1, -1))
}

const itemsOf = (list: string): string[] => list.split(/[\s,]+/).filter(Boolean)

/** A bearer token as RFC 6750 has it. The two words are what a program writes for a value that it lacks. */
export const isKey = (text: string): boolean => /^[\w.~+/-]+=*$/.test(text) && !['undefined', 'null'].includes(text)

export const KEY_RULE = 'a key is made of letters, digits and - . _ ~ + /, with any = at its end'

/** A space separates no keys, since each word of a remark would then be a key that anyone can guess. */
export function problemWithKeys(list: string): string | undefined {
  const keys = list.split(/[,\r\n]/).flatMap((key) => key.trim() || [])
  return keys.every(isKey) ? undefined : `${KEY_RULE}; separate keys by commas, and put " # " before a comment`
}

/** One row of the settings table. Its schema takes the typed value, or the text of a flag or a variable. */
export interface Setting<T> {
  about: string
  /** What the value looks like in `--help` and in errors. */
  hint: string
  form: 'value' | 'list' | 'switch'
  schema: z.ZodType<T>
  default: T
}

interface NumberOptions {
  min?: number
  max?: number
  /** MS, BYTES and MB also say which units the value may be given in. */
  hint?: string
  /** A time that is only compared with the clock, and so may be longer than a timer can wait. */
  isAge?: boolean
}

function numeric(isWhole: boolean) {
  return (
    about: string,
    fallback: number,
    { min = 1, max, hint = 'N', isAge }: NumberOptions = {},
  ): Setting<number> => {
    const units = unitsOf(hint)
    const range = max === undefined ? `of at least ${min}` : `from ${min} to ${max}`
    const error = `expected a ${isWhole ? 'whole ' : ''}number ${range}${units.example ? `, or ${units.example}` : ''}`
    const bounded = (isWhole ? z.int() : z.number()).min(min).max(max ?? Number.MAX_SAFE_INTEGER)
    const parse = (text: string) => (isWhole ? parseQuantity(text, units) : parseDecimal(text))
    return {
      about,
      hint,
      form: 'value',
      default: fallback,
      schema: z
        .preprocess(
          (value) => (typeof value === 'string' ? parse(value) : value),
          z.custom<number>((value) => bounded.safeParse(value).success, error),
        )
        .transform((value) => (hint === 'MS' && !isAge ? Math.min(value, MAX_TIMER_MS) : value)),
    }
  }
}

export const integer = numeric(true)
export const decimal = numeric(false)

export const withoutDefault = <T>(setting: Setting<T>): Setting<T | undefined> => ({ ...setting, default: undefined })

export const toggle = (about: string, fallback = false): Setting<boolean> => ({
  about,
  hint: '',
  form: 'switch',
  default: fallback,
  schema: z.union([z.boolean(), z.stringbool()], 'expected true or false'),
})

export const text = <Fallback extends string | undefined>(
  about: string,
  hint: string,
  fallback: Fallback,
): Setting<string | Fallback> => ({
  about,
  hint,
  form: 'value',
  default: fallback,
  schema: z.string(),
})

export const choice = <const Choice extends string, const Fallback extends Choice | undefined>(
  about: string,
  choices: readonly Choice[],
  fallback: Fallback,
  aliases: Record<string, NoInfer<Choice>> = {},
): Setting<Choice | Fallback> => ({
  about,
  hint: choices.join('|'),
  form: 'value',
  default: fallback,
  schema: z.preprocess(
    (value) => (typeof value === 'string' ? (aliases[value.toLowerCase()] ?? value.toLowerCase()) : value),
    z.enum(choices, `expected one of ${choices.join(', ')}`),
  ),
})

interface ListOptions {
  /** Rewrites the text before it is split into items. */
  prepare?(text: string): string
  /** Says why the text cannot be used. */
  problemWith?(text: string): string | undefined
}

/** Takes a repeated flag, or items separated by commas or white space. */
export const list = (
  about: string,
  hint: string,
  fallback: readonly string[] = [],
  { prepare = String, problemWith }: ListOptions = {},
): Setting<readonly string[]> => ({
  about,
  hint,
  form: 'list',
  default: fallback,
  schema: z.union([z.string(), z.array(z.string())], 'expected text or a list of texts').transform((value, context) =>
    [value].flat().flatMap((given) => {
      const text = prepare(bareList(given))
      const items = itemsOf(text)
      const problem = items.length ? problemWith?.(text) : 'expected a value, and this one is empty'
      if (problem) context.addIssue(problem)
      return items
    }),
  ),
})
