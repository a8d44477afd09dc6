/** The parts of Lotus's JSON that the replay node looks into. The rest passes through untouched. */

export type LotusCid = { '/': string }

/** An absent or empty key means the head. */
export type LotusKey = LotusCid[] | null | undefined

export type LotusHeader = { Miner: string; Parents: LotusCid[] }

export type LotusTipset = { Cids: [LotusCid, ...LotusCid[]]; Blocks: [LotusHeader, ...LotusHeader[]]; Height: number }

export type HeadChange = { Type: 'current' | 'apply' | 'revert'; Val: LotusTipset }

export type LotusMessage = {
  From: string
  To: string
  Nonce: number
  Method: number | string
  Params?: string | null
  Value?: string
  GasLimit: number
  GasFeeCap: string
  GasPremium: string
}

export type LotusSignedMessage = { Message: LotusMessage; Signature: { Data: string }; CID: LotusCid }

export type ListedMessage = { Cid: LotusCid; Message: LotusMessage }

export type LotusActor = { Nonce: number; Balance: string }

export type Computation = { Root: LotusCid; Trace: { MsgCid: LotusCid }[] }

/** `full` stores events, `gateway` is that behind lotus-gateway, and `stock` is Lotus as installed, without a token. */
export type Profile = 'full' | 'gateway' | 'stock'
