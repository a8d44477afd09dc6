import { z } from 'zod'
import { EMPTY, fromBase64, quantity, toBase64 } from '../codec/bytes.ts'
import { type Cid, type TipsetKey, tipsetKeyToHash } from '../codec/cid.ts'
import type * as log from '../codec/log.ts'
import { asBlsSigned, type Message, nonceKey, type SignedMessage } from '../codec/message.ts'
import type { MessageReceipt } from '../codec/receipt.ts'
import type { Tipset } from '../codec/tipset.ts'

// These are JSON numbers of up to 64 bits, which JSON.parse would round. They travel through it as text.
// The patterns cannot match inside a string, where every quote is escaped.
const WIDE_NUMBER = /"(Method|Nonce|GasLimit|GasUsed)":\s*(\d{16,})/g
const NUMBER_AS_TEXT = /"(Method|Nonce|GasLimit)":"(\d+)"/g

export const parseWire = (text: string): unknown => JSON.parse(text.replace(WIDE_NUMBER, '"$1":"$2"'))

export const stringifyWire = (value: unknown): string => JSON.stringify(value).replace(NUMBER_AS_TEXT, '"$1":$2')

/** Go writes an empty list as null. */
export const listOf = <T>(item: z.ZodType<T>) =>
  z
    .array(item)
    .nullable()
    .transform((items) => items ?? [])

export const Link = z.object({ '/': z.string() }).transform((link) => link['/'])
export const Bytes = z
  .string()
  .nullish()
  .transform((text) => (text ? fromBase64(text) : EMPTY))
/** A JSON number or decimal text. One check, since a union builds an error for each arm that it passes over. */
export const Integer = z
  .custom<number | string>((value) => (typeof value === 'string' ? /^-?\d+$/.test(value) : Number.isSafeInteger(value)))
  .transform(BigInt)

export const NetworkParams = z.object({
  NetworkName: z.string(),
  BlockDelaySecs: z.int(),
  Eip155ChainID: z.int().positive(),
})

const BlockHeader = z.object({
  Miner: z.string(),
  Parents: listOf(Link),
  Timestamp: z.int(),
  ParentBaseFee: Integer,
  ParentStateRoot: Link,
  ParentMessageReceipts: Link,
})

export const WireTipset = z
  .object({ Cids: z.array(Link).min(1), Blocks: z.tuple([BlockHeader], BlockHeader), Height: z.int().min(0) })
  .transform(
    ({ Cids, Blocks, Height }): Tipset => ({
      key: Cids,
      hash: tipsetKeyToHash(Cids),
      height: Height,
      timestamp: Blocks[0].Timestamp,
      parentKey: Blocks[0].Parents,
      parentHash: tipsetKeyToHash(Blocks[0].Parents),
      baseFee: quantity(Blocks[0].ParentBaseFee),
      miners: Blocks.map(({ Miner }) => Miner),
      parentStateRoot: Blocks[0].ParentStateRoot,
      parentReceiptsRoot: Blocks[0].ParentMessageReceipts,
    }),
  )

export const WireMessage = z
  .object({
    To: z.string(),
    From: z.string(),
    Nonce: Integer,
    Value: Integer,
    GasLimit: Integer,
    GasFeeCap: Integer,
    GasPremium: Integer,
    Method: Integer,
    Params: Bytes,
  })
  .transform(
    (wire): Message => ({
      to: wire.To,
      from: wire.From,
      nonce: wire.Nonce,
      value: wire.Value,
      gasLimit: wire.GasLimit,
      gasFeeCap: wire.GasFeeCap,
      gasPremium: wire.GasPremium,
      method: wire.Method,
      params: wire.Params,
    }),
  )

export const WireSignedMessage = z
  .object({ Message: WireMessage, Signature: z.object({ Type: z.int(), Data: Bytes }), CID: Link.optional() })
  .transform(({ Message, Signature, CID }): SignedMessage & { cid: Cid | undefined } => ({
    message: Message,
    signature: { type: Signature.Type, data: Signature.Data },
    cid: CID,
  }))

export const BlockMessages = z
  .object({ BlsMessages: listOf(WireMessage), SecpkMessages: listOf(WireSignedMessage), Cids: listOf(Link) })
  .refine(({ BlsMessages, SecpkMessages, Cids }) => BlsMessages.length + SecpkMessages.length === Cids.length)
  .transform(({ BlsMessages, SecpkMessages, Cids }) =>
    [...BlsMessages.map(asBlsSigned), ...SecpkMessages].map(({ message, signature }, index) => ({
      message,
      signature,
      cid: Cids[index] as Cid,
    })),
  )

/** Forest also lists a message that lost its nonce to a rival in an earlier block, and so has no receipt. */
export const ExecutedMessages = listOf(z.object({ Cid: Link, Message: WireMessage })).transform((listed) => {
  const winners = new Map<string, { cid: Cid; message: Message }>()
  for (const { Cid: cid, Message: message } of listed) {
    const slot = nonceKey(message)
    if (!winners.has(slot)) winners.set(slot, { cid, message })
  }
  return [...winners.values()]
})

export const WireReceipt = z
  .object({ ExitCode: z.int(), Return: Bytes, GasUsed: Integer, EventsRoot: Link.nullish() })
  .transform(
    (wire): MessageReceipt => ({
      exitCode: wire.ExitCode,
      returned: wire.Return,
      gasUsed: wire.GasUsed,
      eventsRoot: wire.EventsRoot ?? null,
    }),
  )

export const WireEvent = z
  .object({
    Emitter: z.int(),
    Entries: listOf(z.object({ Flags: z.int().default(0), Key: z.string(), Codec: z.int(), Value: Bytes })),
  })
  .transform(
    ({ Emitter, Entries }): log.ActorEvent => ({
      emitter: Emitter,
      entries: Entries.map(({ Flags, Key, Codec, Value }) => ({ flags: Flags, key: Key, codec: Codec, value: Value })),
    }),
  )

/** Nodes of 2024 call the delegated address `Address`. */
export const WireActor = z
  .object({
    Code: Link,
    Head: Link,
    Nonce: Integer,
    Balance: Integer,
    DelegatedAddress: z.string().nullish(),
    Address: z.string().nullish(),
  })
  .transform((wire) => ({
    code: wire.Code,
    head: wire.Head,
    nonce: wire.Nonce,
    balance: wire.Balance,
    delegatedAddress: wire.DelegatedAddress ?? wire.Address ?? undefined,
  }))

export const link = (cid: Cid) => ({ '/': cid })

/** An empty key means the node's head. */
export const links = (key: TipsetKey) => (key.length ? key.map(link) : null)

export const toWireMessage = (message: Message) => ({
  Version: 0,
  To: message.to,
  From: message.from,
  Nonce: String(message.nonce),
  Value: String(message.value),
  GasLimit: String(message.gasLimit),
  GasFeeCap: String(message.gasFeeCap),
  GasPremium: String(message.gasPremium),
  Method: String(message.method),
  Params: message.params.length ? toBase64(message.params) : null,
})

export const toWireSignedMessage = ({ message, signature }: SignedMessage) => ({
  Message: toWireMessage(message),
  Signature: { Type: signature.type, Data: toBase64(signature.data) },
})
