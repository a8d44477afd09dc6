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

function fail(context: z.RefinementCtx, key: string | number, fault: z.ZodError | string): never {
  const [issue] = typeof fault === 'string' ? [{ message: fault, path: [] }] : fault.issues
  const path = [typeof key === 'string' ? key.slice(0, MAX_QUOTED_KEY) : key, ...(issue?.path ?? [])]
  context.issues.push({ code: 'custom', message: issue?.message, input: key, path })
  return z.NEVER
}

/** `checks` are of the list as a whole, such as its length, and come first. */
export const listOf = <T>(entry: z.ZodType<T>, expected: string, ...checks: z.core.$ZodCheck<unknown[]>[]) =>
  z
    .array(placeholderFor(entry, z.unknown()), expected)
    .check(...checks)
    .transform((entries, context) => {
      const list: T[] = []
      for (const given of entries) {
        const { success, data, error } = entry.safeParse(given)
        if (!success) return fail(context, list.length, error)
        list.push(data)
      }
      return list
    })

/** An object as a map, with its keys read by a schema. Two spellings of one key are refused, not merged. */
export const mapOf = <K, V>(key: z.ZodType<K>, value: z.ZodType<V>, expected: string) =>
  // z.record would copy it first, which takes as long as reading it.
  placeholderFor(z.record(z.string(), value), z.unknown().refine(isRecord, expected)).transform((record, context) => {
    const map = new Map<K, V>()
    for (const name of Object.keys(record)) {
      const [readKey, readValue] = [compiled(key).safeParse(name), value.safeParse(record[name])]
      if (!readValue.success) return fail(context, name, readValue.error)
      if (!readKey.success) return fail(context, name, readKey.error)
      if (map.has(readKey.data)) return fail(context, name, 'the same key is given twice')
      map.set(readKey.data, readValue.data)
    }
    return map
  })
