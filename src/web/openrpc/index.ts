import { z } from 'zod'
import { METHOD_GROUPS } from '../../methods/index.ts'
import { type Method, method } from '../../methods/method.ts'
import { describeApi, type MethodGroup } from '../openrpc.ts'

const discover: Method = method({
  name: 'rpc.discover',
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

let document: ReturnType<typeof describeApi> | undefined

/** Made when it is first asked for, which keeps it out of the time to start. */
export function openRpcDocument(): ReturnType<typeof describeApi> {
  document ??= describeApi(DOCUMENTED_METHODS)
  return document
}
