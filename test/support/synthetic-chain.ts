import { LRUCache } from 'lru-cache'
import { toFilecoinAddress } from '../../src/codec/address.ts'
import { fromHex, type Hex, toBase64, word } from '../../src/codec/bytes.ts'
import { CODEC } from '../../src/codec/cbor.ts'
import { cidToHash, encodeTipsetKey, hashToCid, tipsetKeyToHash } from '../../src/codec/cid.ts'
import { messageHash } from '../../src/codec/delegated.ts'
import { callFields, SIGNATURE, type SignedMessage } from '../../src/codec/message.ts'
import { link, toWireSignedMessage } from '../../src/filecoin/schemas.ts'
import { span } from '../../src/support/index.ts'
import type { Json } from './recording.ts'

export interface SyntheticOptions {
  /** The height of the head at the start. */
  epochs?: number
  /** Transactions in a tipset. */
  transactions?: number
  /** Logs in a transaction. */
  logs?: number
  /** Every so many epochs of the starting chain is a null round. */
  nullEvery?: number
  /** How far the finalized tipset is behind the head. */
  finality?: number
  /** Seconds from one epoch to the next. */
  blockDelay?: number
}

/** Transactions are numbered along a branch. Every third differs from branch to branch, and the rest are mined again. */
interface Transaction {
  serial: number
  branch: number
}

interface Block {
  cid: string
  parent: SyntheticTipset | undefined
  first: number
  count: number
  branch: number
}

export interface SyntheticTipset {
  height: number
  hash: Hex
  key: string[]
  blocks: Block[]
  parent: SyntheticTipset | undefined
  /** The number of transactions up to and including this tipset. */
  total: number
}

const CHAIN_ID = 31_415_926
const FIRST_CONTRACT_ID = 1000
const KIND = { block: 1, message: 2, events: 3, state: 4 }

/** Transaction N calls contract N % 4. Its log I has the topics `EVENTS[(N + I) % 3]` and `word(N)`. */
export const CONTRACTS = span(1, 4).map((n) => `0x${`c${n}`.repeat(20)}` as Hex)
export const EVENTS = span(1, 3).map((n) => `0x${`e${n}`.repeat(32)}` as Hex)
const SENDER = toFilecoinAddress(`0x${'5e'.repeat(20)}`, 't')
const CONTRACT_ADDRESSES = CONTRACTS.map((address) => toFilecoinAddress(address, 't'))

/** A CID that spells what it names, so that nothing has to be kept for each transaction. */
const cidFor = (...numbers: number[]) =>
  hashToCid(
    `0x${numbers
      .map((n) => n.toString(16).padStart(16, '0'))
      .join('')
      .padEnd(64, '0')}`,
  )
const numbersIn = (cid: string) => (cidToHash(cid).match(/[0-9a-f]{16}/g) ?? []).map((n) => Number.parseInt(n, 16))

const transactionAt = (serial: number, branch: number): Transaction => ({ serial, branch: serial % 3 ? 0 : branch })
const inBlock = ({ first, count, branch }: Block) => span(first, first + count - 1).map((n) => transactionAt(n, branch))
const inTipset = (tipset: SyntheticTipset | undefined) => tipset?.blocks.flatMap(inBlock) ?? []
const cidOfMessage = ({ serial, branch }: Transaction) => link(cidFor(KIND.message, serial, branch))

const messageOf = ({ serial, branch }: Transaction): SignedMessage => ({
  message: {
    ...callFields(CONTRACTS[serial % CONTRACTS.length], fromHex(word(branch)), 't'),
    from: SENDER,
    nonce: BigInt(serial),
    value: 0n,
    gasLimit: 2_000_000n,
    gasFeeCap: 200n,
    gasPremium: 10n,
  },
  signature: { type: SIGNATURE.delegated, data: new Uint8Array(65).fill(1) },
})

const hashes = new LRUCache<string, Hex, Transaction>({
  max: 10_000,
  memoMethod: (_key, _old, { context }) => messageHash(messageOf(context), BigInt(CHAIN_ID)),
})
const hashOf = (context: Transaction) => hashes.memo(`${context.serial}:${context.branch}`, { context })
const toWire = (transaction: Transaction) => ({
  ...toWireSignedMessage(messageOf(transaction)),
  CID: cidOfMessage(transaction),
})
const entry = (Key: string, value: Hex, Codec: number = CODEC.raw) => ({ Key, Codec, Value: toBase64(fromHex(value)) })

function refuse(message: string): never {
  throw new Error(message)
}

export type SyntheticChain = ReturnType<typeof createSyntheticChain>

/** A made-up chain of any length that can fork, with the native methods that blocks, receipts and logs need. */
export function createSyntheticChain(options: SyntheticOptions = {}) {
  const { epochs = 10, transactions = 2, logs = 1, nullEvery = 0, finality = 900, blockDelay = 30 } = options
  const blocks = new Map<string, Block>()
  const tipsets = new Map<Hex, SyntheticTipset>()
  /** By height; a null round holds the tipset before it. */
  const canonical: SyntheticTipset[] = []
  const watchers = new Set<() => void>()
  let [branch, pooledUpTo] = [0, 0]

  const head = () => canonical.at(-1) as SyntheticTipset
  const isCanonical = (tipset: SyntheticTipset) => canonical[tipset.height] === tipset

  function setHead(tipset: SyntheticTipset) {
    const added = []
    for (let at: SyntheticTipset | undefined = tipset; at && !isCanonical(at); at = at.parent) added.push(at)
    canonical.length = added.length ? (added.at(-1)?.parent?.height ?? -1) + 1 : tipset.height + 1
    for (const next of added.reverse()) {
      while (canonical.length < next.height) canonical.push(head())
      canonical.push(next)
    }
    for (const notify of watchers) notify()
    return tipset
  }

  function mine(parent: SyntheticTipset | undefined, height: number, count: number, beside?: SyntheticTipset) {
    const first = (beside ?? parent)?.total ?? 0
    const block = { cid: cidFor(KIND.block, blocks.size), parent, first, count, branch }
    blocks.set(block.cid, block)
    const own = [...(beside?.blocks ?? []), block]
    const key = own.map(({ cid }) => cid)
    const tipset = { height, hash: tipsetKeyToHash(key), key, blocks: own, parent, total: first + count }
    tipsets.set(tipset.hash, tipset)
    return tipset
  }

  type Growth = { nulls?: number; transactions?: number }
  const above = (parent: SyntheticTipset, { nulls = 0, transactions: count = transactions }: Growth = {}) =>
    mine(parent, parent.height + 1 + nulls, count)

  setHead(mine(undefined, 0, 0))
  for (const height of span(1, epochs))
    if (height === epochs || !nullEvery || height % nullEvery) setHead(mine(head(), height, transactions))

  /** Every fifth transaction begins with a built-in actor's event, which uses up a log index. */
  function eventsOf({ serial, branch }: Transaction) {
    const own = span(0, logs - 1).map((index) => ({
      Emitter: FIRST_CONTRACT_ID + (serial % CONTRACTS.length),
      Entries: [
        entry('t1', EVENTS[(serial + index) % EVENTS.length] as Hex),
        entry('t2', word(serial)),
        entry('d', word(branch)),
      ],
    }))
    return logs && serial % 5 === 0 ? [{ Emitter: 6, Entries: [entry('$type', '0x60', 0x51)] }, ...own] : own
  }

  const wireTipset = ({ key, height, parent }: SyntheticTipset) => ({
    Cids: key.map(link),
    Height: height,
    Blocks: key.map((_, index) => ({
      Miner: `t0${100 + index}`,
      Parents: parent?.key.map(link) ?? null,
      Height: height,
      Timestamp: 1_700_000_000 + blockDelay * height,
      ParentBaseFee: '100',
      ParentStateRoot: link(parent ? hashToCid(parent.hash) : cidFor(KIND.state)),
      ParentMessageReceipts: link(cidFor(KIND.state, parent?.total ?? 0)),
    })),
  })

  type Link = { '/': string }
  const notFound = (what: string) => refuse(`ipld: could not find ${what}`)
  const blockAt = ({ '/': cid }: Link) => blocks.get(cid) ?? notFound(cid)
  const tipsetAt = (key: Link[] | null) =>
    key?.length ? (tipsets.get(tipsetKeyToHash(key.map((cid) => cid['/']))) ?? notFound('the tipset')) : head()

  function atOrBelow(height: number, key: Link[] | null) {
    let tipset = tipsetAt(key)
    if (height < 0) refuse(`height ${height} is negative`)
    if (height > tipset.height) refuse('looking for tipset with height greater than start point')
    while (tipset.height > height && !isCanonical(tipset)) tipset = tipset.parent as SyntheticTipset
    return tipset.height > height ? (canonical[height] as SyntheticTipset) : tipset
  }

  function atOrAbove(height: number, key: Link[] | null) {
    for (let at = height; ; at++) if (atOrBelow(at, key).height === at) return atOrBelow(at, key)
  }

  function path(from: SyntheticTipset, to: SyntheticTipset) {
    const [reverted, applied]: [Json[], Json[]] = [[], []]
    while (from !== to) {
      if (from.height > to.height) reverted.push({ Type: 'revert', Val: wireTipset(from) })
      else applied.unshift({ Type: 'apply', Val: wireTipset(to) })
      if (from.height > to.height) from = from.parent as SyntheticTipset
      else to = to.parent as SyntheticTipset
    }
    return [...reverted, ...applied]
  }

  /** The executed tipsets of the present chain. */
  const executed = (from = 0, to = Number.POSITIVE_INFINITY) =>
    canonical.filter(({ height }, at) => height === at && at >= from && at <= to && at < head().height)

  function searchEvents({ fromHeight, toHeight, addresses, fields }: Json) {
    const matches = ({ Emitter, Entries }: ReturnType<typeof eventsOf>[number]) =>
      (!addresses?.length || addresses.includes(CONTRACT_ADDRESSES[Emitter - FIRST_CONTRACT_ID])) &&
      Object.entries<Json[]>(fields ?? {}).every(([key, choices]) =>
        Entries.some(({ Key, Value }) => Key === key && choices.some(({ value }) => value === Value)),
      )
    return executed(fromHeight, toHeight).flatMap((tipset) =>
      inTipset(tipset)
        .flatMap(eventsOf)
        .filter(matches)
        .map(({ Emitter, Entries }) => ({ emitter: `t0${Emitter}`, entries: Entries, height: tipset.height })),
    )
  }

  const methods: Record<string, (...params: Json[]) => unknown> = {
    Version: () => ({ Version: '1.36.2+synthetic', APIVersion: 131_840, BlockDelay: blockDelay }),
    StateGetNetworkParams: () => ({ NetworkName: 'synthetic', BlockDelaySecs: blockDelay, Eip155ChainID: CHAIN_ID }),
    StateNetworkVersion: () => 28,
    ChainGetGenesis: () => wireTipset(canonical[0] as SyntheticTipset),
    ChainHead: () => wireTipset(head()),
    ChainGetFinalizedTipSet: () => wireTipset(atOrBelow(head().height - finality, null)),
    ChainGetTipSet: (key) => (key?.tag ? refuse('unmarshaling params') : wireTipset(tipsetAt(key))),
    ChainGetTipSetByHeight: (height, key) => wireTipset(atOrBelow(height, key)),
    ChainGetTipSetAfterHeight: (height, key) => wireTipset(atOrAbove(height, key)),
    ChainGetPath: (from, to) => path(tipsetAt(from), tipsetAt(to)),
    ChainGetBlockMessages(cid) {
      const own = inBlock(blockAt(cid))
      return { BlsMessages: null, SecpkMessages: own.map(toWire), Cids: own.map(cidOfMessage) }
    },
    ChainGetParentMessages: (cid) =>
      inTipset(blockAt(cid).parent).map((own) => ({ Cid: cidOfMessage(own), Message: toWire(own).Message })),
    ChainGetParentReceipts: (cid) =>
      inTipset(blockAt(cid).parent).map(({ serial, branch }) => ({
        ExitCode: 0,
        Return: null,
        GasUsed: 1_500_000,
        EventsRoot: logs ? link(cidFor(KIND.events, serial, branch)) : null,
      })),
    ChainGetEvents({ '/': cid }) {
      const [kind, serial = 0, branch = 0] = numbersIn(cid)
      return kind === KIND.events ? eventsOf({ serial, branch }) : notFound(cid)
    },
    ChainReadObj: ({ '/': cid }) => toBase64(encodeTipsetKey((tipsets.get(cidToHash(cid)) ?? notFound(cid)).key)),
    GetActorEventsRaw: searchEvents,
    StateGetActor: (address: string) => ({
      Code: link(cidFor(KIND.state)),
      Head: link(cidFor(KIND.state)),
      Nonce: 0,
      Balance: '0',
      DelegatedAddress: CONTRACT_ADDRESSES[Number(address.slice(2)) - FIRST_CONTRACT_ID] ?? refuse('actor not found'),
    }),
    MpoolPending: () => span(head().total, pooledUpTo - 1).map((serial) => toWire(transactionAt(serial, branch))),
  }

  /** What eth_getLogs must say of a tipset, worked out without the gateway. */
  function logsOf(tipset: SyntheticTipset, { gapless = false } = {}) {
    let index = 0
    return inTipset(tipset).flatMap((transaction) =>
      eventsOf(transaction).flatMap(({ Emitter, Entries }) => {
        const address = CONTRACTS[Emitter - FIRST_CONTRACT_ID]
        if (!address && !gapless) index++
        if (!address) return []
        const topics = Entries.slice(0, 2).map(({ Value }) => `0x${Buffer.from(Value, 'base64').toString('hex')}`)
        const logIndex = `0x${(index++).toString(16)}`
        return { address, topics, blockHash: tipset.hash, transactionHash: hashOf(transaction), logIndex }
      }),
    )
  }

  return {
    methods,
    head,
    /** The tipset at a height of the present chain, or the last one before it. */
    at: (height: number) => atOrBelow(height, null),
    executed,
    logsOf,
    hashesOf: (tipset: SyntheticTipset): Hex[] => inTipset(tipset).map(hashOf),
    /** Moves the head to any tipset made so far, on any branch. */
    setHead,
    /** Adds a tipset, after `nulls` null rounds. */
    extend: (growth?: Growth) => setHead(above(head(), growth)),
    /** The head gains a block at the same height. */
    widen: (count = transactions) => setHead(mine(head().parent, head().height, count, head())),
    /** Replaces all above `base` by a new branch with one tipset for each entry, in one move of the head. */
    fork(base: SyntheticTipset, growths: Growth[]) {
      branch++
      return setHead(growths.reduce<SyntheticTipset>(above, base))
    },
    /** Puts the next transaction in the pool, and returns its hash. */
    submit(): Hex {
      pooledUpTo = Math.max(pooledUpTo, head().total) + 1
      return hashOf(transactionAt(pooledUpTo - 1, branch))
    },
    /** Returns a function that ends the watching. */
    onHead(watcher: () => void) {
      watchers.add(watcher)
      return () => watchers.delete(watcher)
    },
  }
}
