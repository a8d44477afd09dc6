import { type Cid, inlineContent, isContentOf } from '../codec/cid.ts'
import { NodeError } from '../filecoin/errors.ts'
import { bytesFormat } from '../store/format.ts'
import type { Base } from './base.ts'

export type ReadObject = (cid: Cid) => Promise<Uint8Array>

/** Reads blocks from the node's block store. Each is checked against its CID, so it can be kept for ever. */
export function createObjectReader({ node, cache }: Base): ReadObject {
  const objects = cache.shelf('object', { share: { format: bytesFormat } })

  async function read(cid: Cid) {
    const bytes = inlineContent(cid) ?? (await node.call('ChainReadObj', cid))
    if (!isContentOf(cid, bytes))
      throw new NodeError('unavailable', 'ChainReadObj', { cause: `wrong bytes for ${cid}` })
    return bytes
  }

  return (cid) => objects.get(cid, () => read(cid))
}
