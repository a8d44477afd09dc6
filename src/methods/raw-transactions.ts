import type * as resolver from '../chain/resolver.ts'
import { type Hex, toHex } from '../codec/bytes.ts'
import { messageToTransaction } from '../codec/delegated.ts'
import { decodeMessage, SIGNATURE, type SignedMessage } from '../codec/message.ts'
import { encodeTransaction } from '../codec/raw-transaction.ts'
import type { Execution } from '../codec/receipt.ts'
import { CODE, RpcError } from '../support/index.ts'
import { type Context, method } from './method.ts'
import { BlockHash, BlockNumber, Count, Hash } from './params.ts'
import { Data } from './results.ts'

async function toRaw(found: SignedMessage | Execution | undefined, { chain }: Context) {
  if (!found) return null
  const signed = 'signature' in found ? found : decodeMessage(await chain.readObject(found.cid))
  if (signed?.signature.type !== SIGNATURE.delegated)
    throw new RpcError(CODE.invalidInput, 'this is a native Filecoin message, which has no Ethereum encoding')
  return toHex(encodeTransaction(messageToTransaction(signed, (await chain.network()).chainId)))
}

async function getByHash({ hash }: { hash: Hex }, context: Context) {
  const found = await context.index.findTransaction(hash)
  return toRaw(found && ('waiting' in found ? found.waiting : found.execution), context)
}

async function getByIndex({ block, index }: { block: resolver.BlockRef; index: number }, context: Context) {
  const { chain, dialect } = context
  if (block === 'pending')
    return toRaw((await chain.mempool.inTipset((await chain.head.current()).head))[index], context)
  const round = await chain.rounds.findBlock(block, dialect)
  return toRaw(round && (await chain.translations.of(round, context.task)).executions[index], context)
}

export const getRawTransactionByHash = method({
  name: 'eth_getRawTransactionByHash',
  summary: 'The signed bytes of a transaction, executed or pending. A native message has none.',
  params: { hash: Hash },
  result: Data.nullable(),
  cost: 2,
  handle: getByHash,
})

export const debugGetRawTransaction = { ...getRawTransactionByHash, name: 'debug_getRawTransaction' }

export const getRawTransactionByBlockNumberAndIndex = method({
  name: 'eth_getRawTransactionByBlockNumberAndIndex',
  summary: 'The signed bytes of the transaction at a position in a block.',
  params: { block: BlockNumber, index: Count },
  result: Data.nullable(),
  cost: 2,
  handle: getByIndex,
})

export const getRawTransactionByBlockHashAndIndex = method({
  name: 'eth_getRawTransactionByBlockHashAndIndex',
  summary: 'The signed bytes of the transaction at a position in a block.',
  params: { block: BlockHash, index: Count },
  result: Data.nullable(),
  cost: 2,
  handle: getByIndex,
})
