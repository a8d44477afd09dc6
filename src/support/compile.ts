import { z } from 'zod'

const schemas = new WeakMap<z.ZodType, z.ZodType>()

/** The same schema, several times as quick. It is compiled at its first use, and stays as it is where that is barred. */
export function compiled<Schema extends z.ZodType>(schema: Schema): Schema {
  if (!schemas.has(schema)) schemas.set(schema, z.compile(schema))
  return schemas.get(schema) as Schema
}
