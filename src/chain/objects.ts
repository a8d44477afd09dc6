import { type Cid, inlineContent } from '../codec/cid.ts'
import { bytesFormat } from '../store/format.ts'
import type { ChainContext } from './base.ts'

export type ReadObject = (cid: Cid) => Promise<Uint8Array>

/** Reads blocks from the node's block store. Each arrives checked against its CID, so it can be kept for ever. */
export function createObjectReader({ node, cache }: ChainContext): ReadObject {
  const objects = cache.namespace('object', { share: { format: bytesFormat } })
  return (cid) => objects.get(cid, async () => inlineContent(cid) ?? node.call('ChainReadObj', cid))
}
