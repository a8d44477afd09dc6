export { createGateway, type Gateway, type Platform } from './app.ts'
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
} from './codec/address.ts'
export { bloomOf } from './codec/bloom.ts'
export type { Hex } from './codec/bytes.ts'
export {
  type Cid,
  cidToHash,
  decodeTipsetKey,
  encodeTipsetKey,
  hashToCid,
  type TipsetKey,
  tipsetKeyToHash,
} from './codec/cid.ts'
export { messageHash, messageToTransaction, transactionToMessage } from './codec/delegated.ts'
export { FormatError } from './codec/error.ts'
export { type ActorEvent, eventToLog, type Log } from './codec/log.ts'
export { decodeMessage, encodeMessage, type Message, messageCid, type SignedMessage } from './codec/message.ts'
export { decodeTransaction, encodeTransaction, recoverSender, type SignedTransaction } from './codec/raw-transaction.ts'
export { describeMessage, type Transaction } from './codec/transaction.ts'
export type { Settings, SettingsInput } from './settings/index.ts'
export { SettingError } from './settings/resolve.ts'
