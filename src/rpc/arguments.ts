import type { z } from 'zod'
import type { Method } from '../methods/method.ts'
import { CODE, RpcError } from '../support/errors.ts'

const MAX_QUOTED = 64

/** A client's text, cut to a length that an error can repeat. */
export const excerpt = (text: string): string => (text.length > MAX_QUOTED ? `${text.slice(0, MAX_QUOTED)}…` : text)

const invalid = (message: string) => new RpcError(CODE.invalidParams, message)

function explain(name: string, position: number, value: unknown, { issues: [issue] }: z.ZodError): RpcError {
  if (value === undefined)
    return invalid(`missing value for required argument ${position} (${name}): ${issue?.message}`)
  const path = issue?.path.map((key) => (typeof key === 'number' ? `[${key}]` : `.${excerpt(String(key))}`)).join('')
  return invalid(`invalid argument ${position} (${name}${path}): ${issue?.message}`)
}

function inOrder(names: string[], params: unknown): unknown[] {
  if (Array.isArray(params)) {
    if (params.slice(names.length).some((extra) => extra !== null))
      throw invalid(`too many arguments, want at most ${names.length}`)
    return params
  }
  const byName = new Map(Object.entries(params as object))
  const stranger = [...byName.keys()].find((name) => !names.includes(name))
  if (stranger !== undefined)
    throw invalid(`unknown argument "${excerpt(stranger)}", want ${names.join(', ') || 'none'}`)
  return names.map((name) => byName.get(name))
}

/** Checks a call's parameters, given by position or by name, against the method's declaration. */
export function parseArguments(method: Method, params: unknown): Record<string, unknown> {
  const declared = Object.entries(method.params)
  const values = inOrder(Object.keys(method.params), params)
  const parsed: Record<string, unknown> = {}
  for (const [position, [name, schema]] of declared.entries()) {
    const value = values[position] ?? undefined
    const { data, error } = schema.safeParse(value)
    if (error) throw explain(name, position, value, error)
    parsed[name] = data
  }
  return parsed
}
