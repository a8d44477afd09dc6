import { z } from 'zod'

export type JsonSchema = z.core.JSONSchema.BaseSchema

const isObject = (value: unknown): value is JsonSchema => typeof value === 'object' && value !== null

const isOnly = (schema: JsonSchema, keyword: string) => Object.keys(schema).join() === keyword

/** Takes out what zod's way of building a schema leaves behind, and points references at the document's components. */
function tidy(key: string, value: unknown): unknown {
  if (key === '$ref' && typeof value === 'string') return value.replace('#/definitions/', '#/components/schemas/')
  if (typeof value === 'number' && Math.abs(value) === Number.MAX_SAFE_INTEGER) return undefined
  if (!isObject(value)) return value
  if (isOnly(value, 'allOf') && value.allOf?.length === 1) return value.allOf[0]
  if (!value.anyOf) return value
  // A declaration that names its type means the other spellings as a leniency, not as part of the API.
  if (value.type) return { ...value, anyOf: undefined }
  const choices = value.anyOf.flatMap((choice) => (isOnly(choice, 'anyOf') && choice.anyOf) || [choice])
  return {
    ...value,
    anyOf: [...new Map(choices.map((choice) => [JSON.stringify(Object.entries(choice).sort()), choice])).values()],
  }
}

/** Converts schemas together, so that those with an id are written once, as components. */
export function toJsonSchemas(schemas: readonly z.ZodType[], io: 'input' | 'output') {
  const together = z.toJSONSchema(z.object(Object.fromEntries(schemas.entries())), { io, target: 'draft-7' })
  const { properties, definitions = {} } = JSON.parse(JSON.stringify(together), tidy)
  const converted = new Map(schemas.map((schema, at) => [schema, properties[at] as JsonSchema]))
  return {
    of: (schema: z.ZodType) => converted.get(schema) as JsonSchema,
    components: definitions as Record<string, JsonSchema>,
  }
}
