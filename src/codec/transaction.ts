import { maskId, toEthereumAddress } from './address.ts'
import { type Hex, quantity, toHex } from './bytes.ts'
import { CODEC, unwrapPayload } from './cbor.ts'
import { type Cid, cidToHash } from './cid.ts'
import { messageToTransaction } from './delegated.ts'
import { FormatError } from './error.ts'
import { METHOD } from './fvm.ts'
import { keccakHex } from './hash.ts'
import { checkMessage, isDeployment, messageCid, SIGNATURE, type SignedMessage } from './message.ts'
import { encodeNativeInput } from './native-call.ts'
import { encodeTransaction } from './raw-transaction.ts'

/** A transaction as JSON-RPC shows it. Its place in a block is null while it is pending. */
export interface Transaction {
  hash: Hex
  blockHash: Hex | null
  blockNumber: Hex | null
  blockTimestamp: Hex | null
  transactionIndex: Hex | null
  type: Hex
  chainId?: Hex
  from: Hex
  to: Hex | null
  nonce: Hex
  value: Hex
  input: Hex
  gas: Hex
  gasPrice: Hex
  maxFeePerGas?: Hex
  maxPriorityFeePerGas?: Hex
  accessList?: never[]
  yParity?: Hex
  v: Hex
  r: Hex
  s: Hex
}

export interface TransactionContext {
  chainId: bigint
  cid?: Cid
  /** Ethereum addresses, from the chain's state, for the parties of a native message. */
  addresses?: ReadonlyMap<string, Hex | undefined>
}

/** Stands, as in Lotus, for a party that has no actor and so no Ethereum address. */
const NO_ACTOR = maskId(2n ** 64n - 1n)

function ethereumParts(signed: SignedMessage, chainId: bigint) {
  const tx = messageToTransaction(signed, chainId)
  const from = toEthereumAddress(signed.message.from) ?? NO_ACTOR
  const { type, to, v, r, s } = tx
  return {
    type,
    chainId: tx.chainId,
    hash: keccakHex(encodeTransaction(tx)),
    from,
    to,
    input: toHex(tx.input),
    v,
    r,
    s,
  }
}

function nativeParts(signed: SignedMessage, { chainId, cid, addresses }: TransactionContext) {
  checkMessage(signed)
  if (chainId < 0n) throw new FormatError('a chain id cannot be negative')
  const { message } = signed
  const { method, params } = message
  const party = (address: string) => addresses?.get(address) ?? toEthereumAddress(address) ?? NO_ACTOR
  const deploys = isDeployment(message)
  const calldata = deploys || method === METHOD.evm.invokeContract ? unwrapPayload(params) : undefined
  return {
    type: 2,
    chainId,
    hash: cidToHash(cid ?? messageCid(signed)),
    from: party(message.from),
    to: deploys && calldata ? null : party(message.to),
    input: calldata ? toHex(calldata) : encodeNativeInput(method, params.length ? CODEC.cbor : CODEC.none, params),
    v: 0n,
    r: 0n,
    s: 0n,
  }
}

/**
 * Any message as a pending transaction. A native one is shown as type 2 with a signature of zeros.
 *
 * @example
 * describeMessage(signed, { chainId: 31415926n }).hash // transactionHash
 */
export function describeMessage(signed: SignedMessage, context: TransactionContext): Transaction {
  const { message, signature } = signed
  const parts =
    signature.type === SIGNATURE.delegated ? ethereumParts(signed, context.chainId) : nativeParts(signed, context)
  return {
    hash: parts.hash,
    blockHash: null,
    blockNumber: null,
    blockTimestamp: null,
    transactionIndex: null,
    type: quantity(parts.type),
    ...(parts.chainId !== undefined && { chainId: quantity(parts.chainId) }),
    from: parts.from,
    to: parts.to,
    nonce: quantity(message.nonce),
    value: quantity(message.value),
    input: parts.input,
    gas: quantity(message.gasLimit),
    gasPrice: quantity(message.gasFeeCap),
    ...(parts.type === 2 && {
      maxFeePerGas: quantity(message.gasFeeCap),
      maxPriorityFeePerGas: quantity(message.gasPremium),
      accessList: [],
      yParity: quantity(parts.v),
    }),
    v: quantity(parts.v),
    r: quantity(parts.r),
    s: quantity(parts.s),
  }
}
