// A client's native call on its way to one node, with the answer kept as the node wrote it.

import type { Requester } from '../../limits/index.ts'
import { membersOf, RawJson } from '../../support/index.ts'
import type { Weight } from '../api.ts'
import { type NativeError, toNodeError } from '../errors.ts'
import { stringifyWire } from '../schemas.ts'

export interface RelayedCall {
  method: string
  params: readonly unknown[]
  weight: Weight
  requester: Requester
  isV2: boolean
  /** The height that the node must walk back to. */
  walksTo: number | undefined
  /** Only a node that keeps to a message's gas limit may be given it. */
  needsGasBound: boolean
  /** Awaited for each part of a heavy answer, which it may end by throwing an RpcError. */
  onBytes(bytes: number): unknown
}

/** The name under which a node's lack of the call is remembered. */
export const relayedCapability = ({ method, isV2, needsGasBound }: RelayedCall): string =>
  `Filecoin.${method}${isV2 ? ' at /rpc/v2' : ''}${needsGasBound ? ' with a gas limit' : ''}`

export const paramsText = (params: readonly unknown[]): string =>
  `[${params.map((param) => (param instanceof RawJson ? param.text : stringifyWire(param ?? null)))}]`

/** A copy, since a slice would keep the text of its whole batch in memory. */
export const resultText = (response: string): string | undefined => structuredClone(membersOf(response).get('result'))

export const readRelayed =
  ({ method, onBytes }: RelayedCall) =>
  async (body: AsyncIterable<Uint8Array>): Promise<string> => {
    const decoder = new TextDecoder()
    let text = ''
    for await (const chunk of body) {
      await onBytes(chunk.length)
      text += decoder.decode(chunk, { stream: true })
    }
    const members = membersOf(text)
    const [error, result] = [JSON.parse(members.get('error') ?? 'null') as NativeError | null, members.get('result')]
    if (error) throw toNodeError(method, error)
    if (!result) throw new Error('it has no result')
    return result
  }
