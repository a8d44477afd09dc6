import { once } from 'es-toolkit'
import { z } from 'zod'
import { PLACEHOLDERS } from '../methods/collections.ts'
import { METHOD_GROUPS } from '../methods/index.ts'
import { type Method, method } from '../methods/method.ts'
import { VERSION } from '../support/index.ts'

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
function toJsonSchemas(schemas: readonly z.ZodType[], io: 'input' | 'output') {
  const components = {}
  function convert(schema: z.ZodType): JsonSchema {
    const { $schema: _, definitions, ...json } = z.toJSONSchema(schema, { io, target: 'draft-7', override })
    Object.assign(components, definitions)
    return json
  }
  function override({ zodSchema, jsonSchema }: { zodSchema: z.core.$ZodType; jsonSchema: JsonSchema }) {
    const described = PLACEHOLDERS.get(zodSchema)
    // In a list, since a schema at the root is written out and not referred to.
    if (described) Object.assign(jsonSchema, convert(z.array(described)).items)
  }
  const together = { ...convert(z.object(Object.fromEntries(schemas.entries()))), definitions: components }
  const { properties, definitions } = JSON.parse(JSON.stringify(together), tidy)
  const converted = new Map(schemas.map((schema, at) => [schema, properties[at] as JsonSchema]))
  return {
    of: (schema: z.ZodType) => converted.get(schema) as JsonSchema,
    components: definitions as Record<string, JsonSchema>,
  }
}

export interface MethodGroup {
  title: string
  methods: readonly Method[]
}

const DESCRIPTION = `An Ethereum JSON-RPC gateway for Filecoin. Both dialects serve every method, over HTTP and WebSocket. \
Parameters go by position or by name. x-aliases lists a method's other names, and x-cost what a call spends of a rate limit.`

const SERVERS = [
  { name: 'filecoin', summary: "Lotus's dialect: a null round is an error", url: 'http://127.0.0.1:8545/filecoin' },
  { name: 'ethereum', summary: 'A null round is an empty block', url: 'http://127.0.0.1:8545/ethereum' },
]

export const isRequired = (param: z.ZodType): boolean => !param.safeParse(undefined).success

/** The default, if it is of a kind that reads the same before and after parsing. */
export function defaultOf(param: z.ZodType): string | boolean | undefined {
  const { data } = param.safeParse(undefined)
  return typeof data === 'string' || typeof data === 'boolean' ? data : undefined
}

/** The OpenRPC document of these methods. */
function describeApi(groups: readonly MethodGroup[]) {
  const all = groups.flatMap(({ methods }) => methods)
  const inputs = toJsonSchemas(
    all.flatMap(({ params }) => Object.values(params)),
    'input',
  )
  const outputs = toJsonSchemas(
    all.map(({ result }) => result),
    'output',
  )
  const schemas = Object.entries({ ...inputs.components, ...outputs.components }).sort(([a], [b]) => (a < b ? -1 : 1))
  const clash = Object.keys(inputs.components).find((id) => id in outputs.components)
  if (clash) throw new Error(`a parameter's schema and a result's are both named ${clash}`)

  const describe = ({ name, aliases, summary, params, result, cost }: Method, title: string) => ({
    name,
    summary,
    tags: [{ name: title }],
    params: Object.entries(params).map(([name, param]) => ({
      name,
      ...(defaultOf(param) !== undefined && { description: `Default: ${defaultOf(param)}.` }),
      required: isRequired(param),
      schema: inputs.of(param),
    })),
    result: { name: 'result', schema: outputs.of(result) },
    ...(aliases?.length && { 'x-aliases': aliases }),
    'x-cost': cost,
  })

  return {
    openrpc: '1.3.2',
    info: { title: 'fevm-gateway', description: DESCRIPTION, version: VERSION, license: { name: 'MIT' } },
    servers: SERVERS,
    methods: groups.flatMap(({ title, methods }) => methods.map((method) => describe(method, title))),
    components: { schemas: Object.fromEntries(schemas) },
  }
}

/** A method's parameters for people to read, with a ? after those that may be left out. */
export const signatureOf = ({ params }: Method): string =>
  Object.entries(params)
    .map(([name, param]) => (isRequired(param) ? name : `${name}?`))
    .join(', ')

const discover: Method = method({
  name: 'rpc.discover',
  aliases: ['Filecoin.Discover'],
  summary: 'The OpenRPC document of this API.',
  params: {},
  result: z.looseObject({ openrpc: z.string() }),
  cost: 5,
  handle: () => openRpcDocument(),
})

/** Methods about the API itself. */
export const describingMethods: readonly Method[] = [discover]

/** Sorted by name, since loaders and bundlers differ on the order of a module's exports. */
export const DOCUMENTED_METHODS: readonly MethodGroup[] = [
  ...METHOD_GROUPS,
  { title: 'Description', methods: describingMethods },
].map(({ title, methods }) => ({ title, methods: methods.toSorted((a, b) => (a.name < b.name ? -1 : 1)) }))

/** Made when it is first asked for, which keeps it out of the time to start. */
export const openRpcDocument = once(() => describeApi(DOCUMENTED_METHODS))
