import type { Method } from '../methods/method.ts'
import { SettingError } from '../settings/resolve.ts'
import { CODE, RpcError } from '../support/errors.ts'
import { excerpt } from './arguments.ts'

const namesOf = ({ name, aliases = [] }: Method) => [name, ...aliases]

const matches = (pattern: string, name: string) =>
  pattern.endsWith('*') ? name.startsWith(pattern.slice(0, -1)) : name === pattern

/** Finds methods by any of their names. A method that the allow-list names is allowed under all of them. */
export function createRegistry(methods: readonly Method[], allowed: readonly string[]) {
  const byName = new Map(methods.flatMap((method) => namesOf(method).map((name) => [name, method])))
  const allowedBy = (pattern: string) =>
    methods.filter((method) => namesOf(method).some((name) => matches(pattern, name)))
  const mistaken = allowed.find((pattern) => !allowedBy(pattern).length)
  if (mistaken) throw new SettingError('allowMethods', `no method matches ${mistaken}`)
  const served = new Set(allowed.flatMap(allowedBy))

  return {
    get(name: string): Method {
      const method = byName.get(name)
      if (method && served.has(method)) return method
      const why = method ? 'is not available here (allow-methods)' : 'does not exist/is not available'
      throw new RpcError(CODE.methodNotFound, `the method ${excerpt(name)} ${why}`)
    },
  }
}
