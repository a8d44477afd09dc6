import { z } from 'zod'

const schemas = new WeakMap<z.ZodType, z.ZodType>()

/** A schema compiled at its first use, to parse faster. Workers allow no code generation, and get it back unchanged. */
export function compiled<Schema extends z.ZodType>(schema: Schema): Schema {
  if (!schemas.has(schema)) schemas.set(schema, z.compile(schema))
  return schemas.get(schema) as Schema
}
