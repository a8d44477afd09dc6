import { formatAddress, toFilecoinAddress } from '../../../src/codec/address.ts'
import { fromHex, toBase64, word } from '../../../src/codec/bytes.ts'
import { messageHash } from '../../../src/codec/delegated.ts'
import {
  asBlsSigned,
  callFields,
  encodeMessage,
  messageCid,
  SIGNATURE,
  type SignedMessage,
  storedSize,
} from '../../../src/codec/message.ts'
import { link, toWireMessage, toWireSignedMessage } from '../../../src/filecoin/schemas.ts'
import { span } from '../../../src/support/index.ts'
import { CONTRACTS, type SyntheticChain } from '../synthetic-chain.ts'

const CHAIN_ID = 31_415_926n
const FIRST_ID = 2000
/** Sizes of parameters, as of a window proof, a sector's commitment and a batch of proofs. */
const PARAMS_BYTES = [210, 210, 110, 1930, 1930]
/** What a header holds in tickets, proofs and signatures. */
const HEADER_PROOFS = toBase64(new Uint8Array(1100))

export const keyAddress = (protocol: 1 | 3, n: number): string =>
  formatAddress(
    { protocol, payload: Uint8Array.of(...fromHex(word(n)), ...Array(16).fill(0)).slice(protocol === 1 ? 28 : 0) },
    't',
  )

/** Two of a tipset's messages are Ethereum transactions, and one in ten is a transfer. The rest go from a worker to its miner. */
function generate(height: number, index: number): SignedMessage {
  const fees = {
    nonce: BigInt(height),
    value: 10n ** 17n,
    gasLimit: 60_000_000n,
    gasFeeCap: 10n ** 9n,
    gasPremium: 100_000n,
  }
  const signature = (type: number) => ({ type, data: new Uint8Array(65).fill(1) })
  if (index < 2) {
    const from = toFilecoinAddress(`0x${`5${index}`.repeat(20)}`, 't')
    const message = { ...fees, from, ...callFields(CONTRACTS[index], new Uint8Array(100), 't') }
    return { message, signature: signature(SIGNATURE.delegated) }
  }
  if (index % 10 === 2) {
    const message = {
      ...fees,
      from: keyAddress(1, index),
      to: keyAddress(1, index + 1),
      method: 0n,
      params: new Uint8Array(),
    }
    return { message, signature: signature(SIGNATURE.secp256k1) }
  }
  const params = new Uint8Array(PARAMS_BYTES[index % PARAMS_BYTES.length]).fill(height)
  return asBlsSigned({ ...fees, from: keyAddress(3, index), to: `t0${FIRST_ID + (index >> 2)}`, method: 5n, params })
}

/**
 * Fills a synthetic chain's tipsets with messages of mainnet's kinds and sizes, whose parties recur. Each block holds
 * half of them, or all if it is alone. The events stay those of the chain's own transactions.
 */
export function addMainnetMessages(
  { methods, at, parentOf }: SyntheticChain,
  count = 140,
  change = (signed, _height) => signed,
) {
  const [ids, objects, made] = [new Map(), new Map(), new Map()]
  const original = { ...methods }

  function messagesAt(height: number) {
    if (made.has(height)) return made.get(height)
    const messages = span(0, count - 1).map((index) => {
      const signed = change(generate(height, index), height)
      const cid = messageCid(signed)
      objects.set(cid, signed)
      return { ...signed, cid }
    })
    made.set(height, messages)
    return messages
  }

  const executedUnder = (block) => messagesAt(parentOf(block).height)
  const wire = ({ message, cid }) => ({ ...toWireMessage(message), CID: link(cid) })

  for (const name of ['ChainHead', 'ChainGetTipSet', 'ChainGetTipSetByHeight', 'ChainGetTipSetAfterHeight']) {
    methods[name] = (...params) => {
      const tipset = original[name](...params)
      return { ...tipset, Blocks: tipset.Blocks.map((header) => ({ ...header, Proofs: HEADER_PROOFS })) }
    }
  }
  Object.assign(methods, {
    ChainGetParentMessages: (block) => executedUnder(block).map((own) => ({ Cid: link(own.cid), Message: wire(own) })),
    ChainGetParentReceipts(block) {
      const own = original.ChainGetParentReceipts(block)
      return executedUnder(block).map((_, index) => own[index] ?? { ExitCode: 0, Return: null, GasUsed: 45_000_000 })
    },
    ChainGetBlockMessages(block) {
      const { height, key } = at(parentOf(block).height + 1)
      const held = messagesAt(height).filter(
        (_, index) => key.length === 1 || index % 2 === key.indexOf(block['/']) % 2,
      )
      const [bls, rest] = [true, false].map((isBls) =>
        held.filter(({ signature }) => (signature.type === SIGNATURE.bls) === isBls),
      )
      return {
        BlsMessages: bls.map(wire),
        SecpkMessages: rest.map(toWireSignedMessage),
        Cids: [...bls, ...rest].map(({ cid }) => link(cid)),
      }
    },
    ChainReadObj: (cid) =>
      objects.has(cid['/']) ? toBase64(encodeMessage(objects.get(cid['/']))) : original.ChainReadObj(cid),
    StateLookupID: (address) => ids.get(address) ?? ids.set(address, `t0${10 * FIRST_ID + ids.size}`).get(address),
    StateGetActor: (address) =>
      Number(address.slice(2)) < FIRST_ID
        ? original.StateGetActor(address)
        : { ...original.StateGetActor('t01000'), DelegatedAddress: null },
  })

  return {
    /** By the messages with their real signatures. */
    hashesAt: (height: number) => messagesAt(height).map((signed) => messageHash(signed, CHAIN_ID)),
    sizeAt: (height: number) => storedSize(messagesAt(height)),
  }
}
