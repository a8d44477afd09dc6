import type { Hex } from '../codec/bytes.ts'
import { type Cid, hashToCid } from '../codec/cid.ts'
import { messageHash } from '../codec/delegated.ts'
import {
  asBlsSigned,
  decodeMessage,
  type Message,
  messageCid,
  nonceKey,
  SIGNATURE,
  type SignedMessage,
} from '../codec/message.ts'
import { hasMessages, type Round, type Tipset } from '../codec/tipset.ts'
import type { FilecoinNode } from '../filecoin/index.ts'
import { absentOn, NodeError } from '../filecoin/index.ts'
import { SHARED } from '../limits/index.ts'
import { groupBy, lookUpAll } from '../support/index.ts'
import { type ChainContext, mapInTurns, TRANSLATION_WORK } from './context.ts'

export type ChainMessage = SignedMessage & { cid: Cid }
type Signature = SignedMessage['signature']

/** The messages of all a tipset's blocks, repeats and rivals included. */
export async function readIncludedMessages(node: FilecoinNode, { key }: Tipset): Promise<ChainMessage[]> {
  return (await Promise.all(key.map((block) => node.call('ChainGetBlockMessages', block)))).flat()
}

/** Those that a tipset will execute: the first for each sender and nonce. */
export async function readWinningMessages(node: FilecoinNode, tipset: Tipset): Promise<ChainMessage[]> {
  const rivals = groupBy(await readIncludedMessages(node, tipset), ({ message }) => nonceKey(message))
  return [...rivals.values()].flatMap((same) => same.slice(0, 1))
}

const misfit = () => new NodeError('unavailable', 'ChainGetParentMessages', { cause: 'it does not fit the blocks' })

/** The messages that a tipset executed, in order and without their signatures. */
export async function listExecutedMessages(
  node: FilecoinNode,
  round: Round,
): Promise<{ cid: Cid; message: Message }[]> {
  if (!hasMessages(round)) return []
  if (round.child.projection) return readWinningMessages(node, round.tipset)
  const listed = await node.call('ChainGetParentMessages', round.child)
  if (!listed.length && (await readIncludedMessages(node, round.tipset)).length) throw misfit()
  return listed
}

/** Of a secp256k1 signature only the type and the length show in a translation, and both are fixed. */
const BLANK_SECP256K1: Signature = { type: SIGNATURE.secp256k1, data: new Uint8Array(65) }

/** Undefined where it has to be read. A sender that is named by its id may have any kind of key. */
function impliedSignature(cid: Cid, message: Message): Signature | undefined {
  const protocol = message.from[1]
  if (protocol === '1') return BLANK_SECP256K1
  const bls = asBlsSigned(message)
  return protocol === '3' || (protocol === '0' && messageCid(bls) === cid) ? bls.signature : undefined
}

/** Reading a message by its CID takes a call. Reading the blocks takes a few, but repeats every message of the tipset. */
const MAX_READ_SINGLY = 10
const MAX_SHARE_READ_SINGLY = 1 / 4

async function readSignatures(node: FilecoinNode, tipset: Tipset, cids: readonly Cid[], total: number) {
  const readOne = async (cid: Cid) => decodeMessage(await node.call('ChainReadObj', cid))?.signature
  const areFew = cids.length <= Math.min(MAX_READ_SINGLY, total * MAX_SHARE_READ_SINGLY)
  const singly = areFew && (await lookUpAll(cids, readOne).catch(absentOn('missing', 'unsupported', 'forbidden')))
  return singly || new Map((await readIncludedMessages(node, tipset)).map(({ cid, signature }) => [cid, signature]))
}

/** The same with signatures, of which only those of Ethereum transactions are sure to be the real ones. */
export async function readExecutedMessages(node: FilecoinNode, round: Round): Promise<ChainMessage[]> {
  const listed = await listExecutedMessages(node, round)
  const implied = listed.map(({ cid, message }) => impliedSignature(cid, message))
  const unknown = listed.flatMap(({ cid }, at) => (implied[at] ? [] : cid))
  const read = await readSignatures(node, round.tipset, unknown, listed.length)
  return listed.map(({ cid, message }, at) => {
    const signature = implied[at] ?? read.get(cid)
    if (!signature) throw misfit()
    return { cid, message, signature }
  })
}

/** The hashes by which Ethereum knows messages. */
export async function hashesOf(
  { network, scheduler }: ChainContext,
  messages: readonly ChainMessage[],
  requester = SHARED,
): Promise<Hex[]> {
  const { chainId } = await network()
  return mapInTurns(scheduler, requester, messages, TRANSLATION_WORK.message, (signed) =>
    messageHash(signed, chainId, signed.cid),
  )
}

/** An Ethereum transaction has a second hash, which is that of any other message too: the digest of its CID. */
export function withDigest<T extends { cid: Cid }>(messages: readonly T[], digest: Hex): T | undefined {
  const cid = hashToCid(digest)
  return messages.find((message) => message.cid === cid)
}
