// Lists and maps of parameters that stop at their first fault. zod's own report every one, which for 100,000 bad
// entries takes seconds and then overflows the stack.

import { z } from 'zod'
import { compiled, isRecord } from '../support/index.ts'

/** For the OpenRPC document: the schema of what a placeholder lets through unread. */
export const PLACEHOLDERS = new WeakMap<z.core.$ZodType, z.ZodType>()

function placeholderFor<T>(schema: z.ZodType, placeholder: z.ZodType<T>) {
  PLACEHOLDERS.set(placeholder, schema)
  return placeholder
}

const MAX_QUOTED_KEY = 70

class BadEntry {
  readonly message: string | undefined
  readonly path: PropertyKey[]

  constructor(key: string | number, { issues: [issue] }: { issues: { message: string; path?: PropertyKey[] }[] }) {
    this.message = issue?.message
    this.path = [typeof key === 'string' ? key.slice(0, MAX_QUOTED_KEY) : key, ...(issue?.path ?? [])]
  }
}

/** A compiled schema reads a faulty value a second time to explain it, at each level of nesting. */
const faults = new WeakMap<object, BadEntry>()

const reporting =
  <Given extends object, T>(read: (given: Given) => T | BadEntry) =>
  (given: Given, context: z.RefinementCtx): T => {
    const result = faults.get(given) ?? read(given)
    if (!(result instanceof BadEntry)) return result
    faults.set(given, result)
    context.issues.push({ code: 'custom', message: result.message, input: given, path: [...result.path] })
    return z.NEVER
  }

/** `checks` are of the list as a whole, such as its length, and come first. */
export function listOf<T>(entry: z.ZodType<T>, expected: string, ...checks: z.core.$ZodCheck<unknown[]>[]) {
  function read(entries: unknown[]) {
    const list: T[] = []
    for (const given of entries) {
      const { success, data, error } = compiled(entry).safeParse(given)
      if (!success) return new BadEntry(list.length, error)
      list.push(data)
    }
    return list
  }
  return z
    .array(placeholderFor(entry, z.unknown()), expected)
    .check(...checks)
    .transform(reporting(read))
}

/** An object as a map, with its keys read by a schema. Two spellings of one key are refused, not merged. */
export function mapOf<K, V>(key: z.ZodType<K>, value: z.ZodType<V>, expected: string) {
  function read(record: Record<string, unknown>) {
    const map = new Map<K, V>()
    for (const name of Object.keys(record)) {
      const [readKey, readValue] = [compiled(key).safeParse(name), compiled(value).safeParse(record[name])]
      if (!readValue.success) return new BadEntry(name, readValue.error)
      if (!readKey.success) return new BadEntry(name, readKey.error)
      if (map.has(readKey.data)) return new BadEntry(name, { issues: [{ message: 'the same key is given twice' }] })
      map.set(readKey.data, readValue.data)
    }
    return map
  }
  // z.record would copy it first, which takes as long as reading it.
  const record = placeholderFor(z.record(z.string(), value), z.unknown().refine(isRecord, expected))
  return record.transform(reporting(read))
}
