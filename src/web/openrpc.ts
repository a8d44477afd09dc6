import type { z } from 'zod'
import type { Method } from '../methods/method.ts'
import { VERSION } from '../support/version.ts'
import { toJsonSchemas } from './openrpc/schemas.ts'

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
export function describeApi(groups: readonly MethodGroup[]) {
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
