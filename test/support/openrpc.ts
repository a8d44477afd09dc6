import { Ajv } from 'ajv'
import { openRpcDocument } from '../../src/web/openrpc.ts'
import type { Json } from './recording.ts'

export const document: Json = JSON.parse(JSON.stringify(openRpcDocument()))

const ajv = new Ajv({ strict: false, formats: { base64: true } }).addSchema(document, 'openrpc')

const indexOf = (name: string): number =>
  document.methods.findIndex((method: Json) => method.name === name || method['x-aliases']?.includes(name))

/** A method's own name, from any that it answers to. */
export const nameOf = (name: string): string | undefined => document.methods[indexOf(name)]?.name

function problemAt(path: string, value: unknown): string[] {
  const validate = ajv.getSchema(`openrpc#/methods/${path}/schema`)
  if (!validate) return [`nothing is declared at ${path}`]
  return validate(value) ? [] : [ajv.errorsText(validate.errors).slice(0, 500)]
}

/** How a call that succeeded departs from the OpenRPC document. */
export function departures(method: string, params: unknown[], result: unknown): string[] {
  const at = indexOf(method)
  const ofParams = params.flatMap((param, place) => (param === null ? [] : problemAt(`${at}/params/${place}`, param)))
  return [...ofParams, ...problemAt(`${at}/result`, result)].map(
    (problem) => `${method} ${JSON.stringify(params).slice(0, 200)}: ${problem}`,
  )
}
