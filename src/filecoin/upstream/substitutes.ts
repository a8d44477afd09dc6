import { z } from 'zod'
import type { Hex } from '../../codec/bytes.ts'
import { CborBytes, CborLink, decodeCbor } from '../../codec/cbor.ts'
import type { Cid, TipsetKey } from '../../codec/cid.ts'
import type { ActorEvent } from '../../codec/log.ts'
import type { Tipset } from '../../codec/tipset.ts'
import type { NativeArgs, NativeCall, NativeMethod, NativeReturn } from '../api.ts'
import { absentOn, NodeError } from '../errors.ts'
import { chainIdOf, networkNameOf } from '../networks.ts'

const ifBarred = absentOn('unsupported', 'forbidden')

async function networkParams(call: NativeCall): Promise<NativeReturn<'StateGetNetworkParams'>> {
  const [name, statedId, genesis, head] = await Promise.all([
    call('StateNetworkName').catch(ifBarred),
    call('EthChainId').catch(ifBarred),
    call('ChainGetGenesis'),
    call('ChainHead'),
  ])
  const chainId = statedId ?? chainIdOf(name ?? '')
  // Consensus fixes a block's time by its height.
  const blockDelay = head.height && Math.round((head.timestamp - genesis.timestamp) / head.height)
  if (!chainId || !blockDelay) throw new NodeError('unsupported', 'StateGetNetworkParams')
  return { NetworkName: name ?? networkNameOf(chainId), BlockDelaySecs: blockDelay, Eip155ChainID: chainId }
}

/** At a null round it looks ever further ahead for a tipset, and walks back from there. */
async function tipsetAfterHeight(call: NativeCall, height: number, anchor: TipsetKey): Promise<Tipset> {
  let found = await call('ChainGetTipSetByHeight', height, anchor)
  if (found.height === height) return found
  const [before, top] = [found, await call('ChainGetTipSet', anchor)]
  for (let step = 1; found.height < height; step *= 2) {
    found = height + step < top.height ? await call('ChainGetTipSetByHeight', height + step, anchor) : top
  }
  while (found.parentHash !== before.hash) found = await call('ChainGetTipSet', found.parentKey)
  return found
}

const Entry = z
  .tuple([z.int(), z.string(), z.int(), CborBytes])
  .transform(([flags, key, codec, value]) => ({ flags, key, codec, value }))
const Event = z.tuple([z.int(), z.array(Entry)]).transform(([emitter, entries]) => ({ emitter, entries }))
/** An AMT's node is a bitmap, links and values. Its root comes after the bit width, the height and the count. */
const AmtNode = z.tuple([CborBytes, z.array(CborLink), z.array(Event)])
const AmtRoot = z.tuple([z.int(), z.int(), z.int(), AmtNode])

async function events(call: NativeCall, root: Cid): Promise<ActorEvent[]> {
  const read = async <T>(shape: z.ZodType<T>, cid: Cid) => decodeCbor(shape, await call('ChainReadObj', cid), 'events')
  async function valuesUnder([, links, values]: z.output<typeof AmtNode>): Promise<ActorEvent[]> {
    const below = await Promise.all(links.map(async (link) => valuesUnder(await read(AmtNode, link))))
    return [...values, ...below.flat()]
  }
  const [, , , node] = await read(AmtRoot, root)
  return valuesUnder(node)
}

async function messageCid(call: NativeCall, hash: Hex): Promise<Cid | null> {
  const mined = await call('EthGetTransactionByHash', hash)
  if (!mined) return null
  const child = await call('ChainGetTipSetAfterHeight', mined.height + 1, (await call('ChainHead')).key)
  const message = (await call('ChainGetParentMessages', child))[mined.index]
  if (!message) throw new NodeError('missing', 'ChainGetParentMessages')
  return message.cid
}

type Substitute<M extends NativeMethod> = (call: NativeCall, ...args: NativeArgs<M>) => Promise<NativeReturn<M>>

/** Other ways to the same answer from the same upstream, for methods that providers bar. */
export const SUBSTITUTES: { [M in NativeMethod]?: Substitute<M> } = {
  StateGetNetworkParams: networkParams,
  ChainGetTipSetAfterHeight: tipsetAfterHeight,
  ChainGetEvents: events,
  EthGetMessageCidByTransactionHash: messageCid,
}

/** Makes a call, or its substitute if the method is barred. If that is barred too, the first error stands. */
export function withSubstitutes(direct: NativeCall): NativeCall {
  const call = (async (method, ...args) => {
    try {
      return await direct(method, ...args)
    } catch (error) {
      const substitute = SUBSTITUTES[method]
      if (!substitute || !(error instanceof NodeError) || !error.isBarred) throw error
      const result = await substitute(call, ...args).catch(ifBarred)
      if (result === undefined) throw error
      return result
    }
  }) as NativeCall
  return call
}
