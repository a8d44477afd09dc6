/** The parts of Lotus's JSON that the replay node looks into. The rest passes through untouched. */

export type Cid = { '/': string }

/** An absent or empty key means the head. */
export type Key = Cid[] | null | undefined

export type Header = { Miner: string; Parents: Cid[] }

export type Tipset = { Cids: [Cid, ...Cid[]]; Blocks: [Header, ...Header[]]; Height: number }

export type HeadChange = { Type: 'current' | 'apply' | 'revert'; Val: Tipset }

export type Message = {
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

export type SignedMessage = { Message: Message; Signature: { Data: string }; CID: Cid }

export type ListedMessage = { Cid: Cid; Message: Message }

export type Actor = { Nonce: number; Balance: string }

export type Computation = { Root: Cid; Trace: { MsgCid: Cid }[] }

/** `full` stores events, `gateway` is that behind lotus-gateway, and `stock` is Lotus as installed, without a token. */
export type Profile = 'full' | 'gateway' | 'stock'
