import { z } from 'zod'

/** One row of the settings table. Its schema takes the typed value, or the text of a flag or a variable. */
export interface Setting<T> {
  about: string
  /** What the value looks like in `--help` and in errors. */
  hint: string
  form: 'value' | 'list' | 'switch'
  schema: z.ZodType<T>
  default: T
}

const fromDigits = (value: unknown) =>
  typeof value === 'string' && /^\d[\d_]*(\.\d+)?$/.test(value) ? Number(value.replaceAll('_', '')) : value

interface Bounds {
  min?: number
  max?: number
  hint?: string
}

function numeric(kind: z.ZodNumber, noun: string) {
  return (about: string, fallback: number, { min = 1, max, hint = 'N' }: Bounds = {}): Setting<number> => {
    const error = `expected ${noun} ${max === undefined ? `of at least ${min}` : `from ${min} to ${max}`}`
    const fits = (value: unknown) =>
      kind
        .min(min)
        .max(max ?? Number.MAX_SAFE_INTEGER)
        .safeParse(value).success
    return {
      about,
      hint,
      form: 'value',
      default: fallback,
      schema: z.preprocess(fromDigits, z.custom<number>(fits, error)),
    }
  }
}

export const integer = numeric(z.int(), 'a whole number')
export const decimal = numeric(z.number(), 'a number')

export const optional = <T>(setting: Setting<T>): Setting<T | undefined> => ({ ...setting, default: undefined })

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
): Setting<Choice | Fallback> => ({
  about,
  hint: choices.join('|'),
  form: 'value',
  default: fallback,
  schema: z.preprocess(
    (value) => (typeof value === 'string' ? value.toLowerCase() : value),
    z.enum(choices, `expected one of ${choices.join(', ')}`),
  ),
})

/** Takes a repeated flag, or items separated by commas or white space. */
export const list = (about: string, hint: string, fallback: readonly string[] = []): Setting<readonly string[]> => ({
  about,
  hint,
  form: 'list',
  default: fallback,
  schema: z
    .union([z.string(), z.array(z.string())], 'expected text or a list of texts')
    .refine((value) => [value].flat().every((item) => /[^\s,]/.test(item)), 'expected a value, and this one is empty')
    .transform((value) =>
      [value]
        .flat()
        .flatMap((item) => item.split(/[\s,]+/))
        .filter(Boolean),
    ),
})
