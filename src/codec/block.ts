import { concatBytes } from '@noble/hashes/utils.js'
import { toEthereumAddress, ZERO_ADDRESS } from './address.ts'
import { EMPTY_BLOOM } from './bloom.ts'
import { fromHex, type Hex, quantity, word } from './bytes.ts'
import { cidToHash } from './cid.ts'
import { blockHash, nullRoundHash } from './dialect.ts'
import { keccakHex } from './hash.ts'
import { BLOCK_GAS_LIMIT } from './message.ts'
import type { Round, Tipset } from './tipset.ts'
import type { Transaction } from './transaction.ts'

const EMPTY_TRIE = keccakHex(Uint8Array.of(0x80))
export const ZERO_HASH = word(0)

/** Fields that Ethereum's headers must have and that mean nothing on Filecoin. */
const UNUSED_FIELDS = {
  sha3Uncles: keccakHex(Uint8Array.of(0xc0)),
  difficulty: quantity(0),
  totalDifficulty: quantity(0),
  extraData: '0x' as Hex,
  mixHash: ZERO_HASH,
  nonce: '0x0000000000000000' as Hex,
}

export type Header = Record<
  | keyof typeof UNUSED_FIELDS
  | 'hash'
  | 'parentHash'
  | 'number'
  | 'timestamp'
  | 'miner'
  | 'stateRoot'
  | 'transactionsRoot'
  | 'receiptsRoot'
  | 'logsBloom'
  | 'gasLimit'
  | 'gasUsed'
  | 'baseFeePerGas'
  | 'size',
  Hex
>

export type Block = Header & { transactions: Hex[] | Transaction[]; uncles: never[] }

export interface BlockContents {
  hashes: readonly Hex[]
  gasUsed: Hex
  logsBloom: Hex
  size: number
}

const gasLimitOf = (tipset: Tipset): bigint => BLOCK_GAS_LIMIT * BigInt(tipset.key.length)

/** The first block's miner, by id. */
const minerOf = ({ miners: [miner] }: Tipset): Hex => (miner && toEthereumAddress(miner)) || ZERO_ADDRESS

/** Without a child the tipset is pending, and its resulting roots are not known yet. */
export function toHeader(tipset: Tipset, child: Tipset | undefined, contents: BlockContents): Header {
  const { hashes, gasUsed, logsBloom, size } = contents
  return {
    hash: tipset.hash,
    parentHash: tipset.parentHash,
    number: quantity(tipset.height),
    timestamp: quantity(tipset.timestamp),
    miner: minerOf(tipset),
    stateRoot: child ? cidToHash(child.parentStateRoot) : ZERO_HASH,
    transactionsRoot: hashes.length ? keccakHex(concatBytes(...hashes.map(fromHex))) : EMPTY_TRIE,
    receiptsRoot: child ? cidToHash(child.parentReceiptsRoot) : ZERO_HASH,
    logsBloom,
    gasLimit: quantity(gasLimitOf(tipset)),
    gasUsed,
    baseFeePerGas: tipset.baseFee,
    size: quantity(size),
    ...UNUSED_FIELDS,
  }
}

export const timestampOf = ({ height, tipset }: Round, blockDelay: number): number =>
  tipset.timestamp + (height - tipset.height) * blockDelay

/** The empty block that stands for a null round in the ethereum dialect. */
export function toNullRoundHeader(round: Round, blockDelay: number): Header {
  const { height, tipset, child } = round
  return {
    ...toHeader(tipset, child, { hashes: [], gasUsed: '0x0', logsBloom: EMPTY_BLOOM, size: 0 }),
    hash: blockHash(round),
    parentHash: height - 1 === tipset.height ? tipset.hash : nullRoundHash(tipset.hash, height - 1),
    number: quantity(height),
    timestamp: quantity(timestampOf(round, blockDelay)),
    miner: ZERO_ADDRESS,
    receiptsRoot: EMPTY_TRIE,
    gasLimit: quantity(BLOCK_GAS_LIMIT),
    baseFeePerGas: child.baseFee,
  }
}
