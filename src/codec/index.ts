// Pure conversions between Filecoin's and Ethereum's forms, and the FVM's constants. This file is `fevm-gateway/codec`.

export {
  decodeAddress,
  encodeAddress,
  type FilecoinAddress,
  formatAddress,
  maskId,
  type Prefix,
  parseAddress,
  toEthereumAddress,
  toFilecoinAddress,
  unmaskId,
} from './address.ts'
export { bloomOf } from './bloom.ts'
export type { Hex } from './bytes.ts'
export {
  type Cid,
  cidToHash,
  decodeTipsetKey,
  encodeTipsetKey,
  hashToCid,
  type TipsetKey,
  tipsetKeyToHash,
} from './cid.ts'
export { messageHash, messageToTransaction, transactionToMessage } from './delegated.ts'
export { FormatError } from './error.ts'
export { type ActorEvent, eventToLog, type Log } from './log.ts'
export { decodeMessage, encodeMessage, type Message, messageCid, type SignedMessage } from './message.ts'
export { nativeEventsAbi } from './native-event-abi.ts'
export { decodeTransaction, encodeTransaction, recoverSender, type SignedTransaction } from './raw-transaction.ts'
export { describeMessage, type Transaction } from './transaction.ts'
