import { z } from 'zod'
import { CODE, RpcError } from '../support/index.ts'
import { method } from './method.ts'

/** The code is what viem reads as unsupported, and the first words are what ethers does. */
const unsupported = (name: string, reason: string, params: string[] = [], aliases: string[] = []) =>
  method({
    name,
    aliases,
    summary: `Not available: ${reason}.`,
    params: Object.fromEntries(params.map((param) => [param, z.unknown().optional()])),
    result: z.never(),
    cost: 1,
    handle() {
      throw new RpcError(CODE.methodNotFound, `the method ${name} does not exist here: ${reason}`)
    },
  })

const NO_KEYS = 'the gateway holds no keys, so sign in the client'
const NO_KEYS_TO_SEND = `${NO_KEYS} and use eth_sendRawTransaction`
const NO_MINING = 'storage providers make the blocks, without proof of work'

export const getProof = unsupported('eth_getProof', "Filecoin's state is not a Merkle Patricia trie", [
  'address',
  'slots',
  'block',
])
export const getBlockAccessList = unsupported('eth_getBlockAccessList', 'Filecoin has no access lists', ['block'])
export const blobBaseFee = unsupported('eth_blobBaseFee', 'Filecoin has no blobs')

export const sendTransaction = unsupported('eth_sendTransaction', NO_KEYS_TO_SEND, ['transaction'])
export const signTransaction = unsupported('eth_signTransaction', NO_KEYS, ['transaction'])
export const sign = unsupported('eth_sign', NO_KEYS, ['address', 'message'])
export const personalSign = unsupported('personal_sign', NO_KEYS, ['message', 'address', 'password'])
export const signTypedData = unsupported(
  'eth_signTypedData',
  NO_KEYS,
  ['address', 'typedData'],
  ['eth_signTypedData_v3', 'eth_signTypedData_v4'],
)

export const coinbase = unsupported('eth_coinbase', 'the gateway makes no blocks')
export const mining = unsupported('eth_mining', NO_MINING)
export const hashrate = unsupported('eth_hashrate', NO_MINING)
export const getWork = unsupported('eth_getWork', NO_MINING)
export const submitWork = unsupported('eth_submitWork', NO_MINING, ['nonce', 'hash', 'digest'])
export const submitHashrate = unsupported('eth_submitHashrate', NO_MINING, ['hashrate', 'id'])
