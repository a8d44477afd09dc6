import { sha256 } from '@noble/hashes/sha2.js'
import { utf8ToBytes } from '@noble/hashes/utils.js'
import { LRUCache } from 'lru-cache'
import { mapInTurns, TRANSLATION_WORK } from '../chain/context.ts'
import type { IndexChain } from '../chain/index.ts'
import { type ChainMessage, hashesOf, readExecutedMessages } from '../chain/messages.ts'
import { withReceipts } from '../chain/receipts.ts'
import type { View } from '../chain/view.ts'
import { toFilecoinAddress } from '../codec/address.ts'
import { type Hex, toHex } from '../codec/bytes.ts'
import { blockHash } from '../codec/dialect.ts'
import { eventToLog, type LogCriteria, MANY_CHOICES } from '../codec/log.ts'
import { isDeployment, SIGNATURE } from '../codec/message.ts'
import { nativeEventToLog } from '../codec/native-log.ts'
import { createdAddress } from '../codec/receipt.ts'
import { hasMessages, isNullRound, type Round } from '../codec/tipset.ts'
import { BACKGROUND, once, type Scheduler } from '../limits/index.ts'
import { jsonFormat } from '../store/format.ts'
import { lookUpAll } from '../support/index.ts'
import { KINDS, type Kind } from './kinds.ts'
import type { Epoch, Key, Query } from './store.ts'

// The same few thousand parties and topics come again and again.
const digests = new LRUCache<string, Key>({
  max: 8192,
  memoMethod: (text) => toHex(sha256(utf8ToBytes(text)).subarray(0, 8)),
})

/** In the scheduler's units. */
const WORK_PER_KEY = 75

const ANY_LOG = digests.memo('log')
const emitterKey = (address: Hex) => digests.memo(`address:${address}`)
const topicKey = (topic: Hex, position: number) => digests.memo(`topic${position}:${topic}`)

/** The key of a Filecoin address. An actor has several, so a search asks for each. */
export const accountKey = (address: string): Key => digests.memo(address.slice(1))

export const logKeys = (address: Hex, topics: readonly Hex[]): Key[] => [
  ANY_LOG,
  emitterKey(address),
  ...topics.map(topicKey),
]

/** Those likely to be rarest come first: the address, and the event's arguments before its signature. */
export async function logConditions(
  scheduler: Scheduler,
  { addresses, topics }: LogCriteria,
): Promise<Query['conditions']> {
  const byTopic = topics.map((choices, position) => ({ choices, keyOf: (topic: Hex) => topicKey(topic, position) }))
  const chosen = [{ choices: addresses, keyOf: emitterKey }, ...byTopic.reverse()]
    .filter(({ choices }) => choices.length)
    .filter(({ choices }, at) => at === 0 || choices.length <= MANY_CHOICES)
  const conditions: Key[][] = []
  for (const { choices, keyOf } of chosen)
    conditions.push(
      choices.length > MANY_CHOICES
        ? await mapInTurns(scheduler, BACKGROUND, choices, WORK_PER_KEY, keyOf)
        : choices.map(keyOf),
    )
  return conditions.length ? conditions : [[ANY_LOG]]
}

const isEthereum = ({ signature }: ChainMessage) => signature.type === SIGNATURE.delegated

/** An id, a public key or an f410 address, all of which a search can work out from the actor. */
const isDerivable = (address: string) => '013'.includes(address.charAt(1)) || address.startsWith('410f', 1)

export interface EpochReading {
  /** Undefined if even its tipset could not be read. */
  epoch: Epoch | undefined
  /** Why each of the kinds that it lacks could not be read. */
  failures: Map<Kind, unknown>
}

export type ReadEpoch = (view: View, height: number, kinds: readonly Kind[]) => Promise<EpochReading>

/** Reads only what the keys need, and each part once. Replicas share the work. */
export function createEpochReader(chain: IndexChain): ReadEpoch {
  const { node, cache, network, runtime, scheduler, settings, actors, receipts } = chain
  const options = { share: { format: jsonFormat<Key[]>(), costly: true }, memory: false }
  const listsOf = (kind: Kind) => cache.namespace(kind === 'hashes' ? kind : `keys-${kind}`, options)

  /** Addresses are looked up at `latest`, since old state may be pruned. */
  function keyReaderOf(round: Round, latest: Round) {
    const messages = once(runtime, () => readExecutedMessages(node, round))

    const hashes = async (isWanted: (message: ChainMessage) => boolean) =>
      hashesOf(chain, (await messages()).filter(isWanted))

    async function createdContracts(all: ChainMessage[], isWanted: (message: ChainMessage) => boolean) {
      if (!all.some(({ message }) => isDeployment(message))) return []
      return withReceipts(all, await receipts.of(round))
        .filter((signed) => isWanted(signed) && isDeployment(signed.message) && signed.receipt.exitCode === 0)
        .map(({ receipt }) => createdAddress(receipt.returned))
    }

    async function accounts(isWanted: (message: ChainMessage) => boolean) {
      const all = await messages()
      const parties = all.filter(isWanted).flatMap(({ message }) => [message.from, message.to])
      const others = parties.filter((party) => !isDerivable(party))
      const [resolved, created] = await Promise.all([
        lookUpAll(others, (party) => actors.ethereumAddress(party, latest)),
        createdContracts(all, isWanted),
      ])
      const spelled = [...resolved.values(), ...created].flatMap((hex) => (hex ? toFilecoinAddress(hex) : []))
      return [...new Set([...parties.filter(isDerivable), ...spelled])].map(accountKey)
    }

    // Where a snapshot left receipts or events out, executing the tipset for them would cost far more than it saves.
    const events = once(runtime, async () => {
      const stored = await node.call('ChainGetParentReceipts', round.child)
      // An empty list is what a broken proxy answers too, and the messages tell the two apart.
      if (!stored.length) withReceipts(await messages(), stored)
      const roots = stored.flatMap(({ eventsRoot }) => eventsRoot ?? [])
      return (await Promise.all(roots.map((root) => node.call('ChainGetEvents', root)))).flat()
    })

    async function logs() {
      const [all, { prefix }] = await Promise.all([events(), network()])
      const drafts = all.flatMap((event) => {
        const content = eventToLog(event)
        return content ? { emitter: `${prefix}0${event.emitter}`, topics: content.topics } : []
      })
      const emitters = drafts.map(({ emitter }) => emitter)
      const addresses = await lookUpAll(emitters, (emitter) => actors.ethereumAddress(emitter, latest, true))
      const keys = await mapInTurns(scheduler, BACKGROUND, drafts, TRANSLATION_WORK.log, ({ emitter, topics }) =>
        logKeys(addresses.get(emitter) as Hex, topics),
      )
      return [...new Set(keys.flat())]
    }

    async function nativeLogs() {
      const all = (await events()).filter((event) => !eventToLog(event)).map(nativeEventToLog)
      return [...new Set(all.flatMap(({ address, topics }) => logKeys(address, topics)))]
    }

    const readers = { hashes, parties: accounts, logs, 'native-events': nativeLogs }
    // Old history is read once, and would only crowd the shared cache.
    const isRecent = latest.height - round.height < settings.indexWindow
    return async (kind: Kind): Promise<Key[]> => {
      if (!hasMessages(round)) return []
      const { source, isEthereumOnly } = KINDS[kind]
      const read = () => readers[source](isEthereumOnly ? isEthereum : () => true)
      return isRecent ? listsOf(kind).get(round.tipset.hash, read) : read()
    }
  }

  return async (view, height, kinds) => {
    let round: Round
    try {
      round = await view.at(height)
    } catch (error) {
      return { epoch: undefined, failures: new Map(kinds.map((kind) => [kind, error])) }
    }
    const parent = isNullRound(round) ? round.tipset.hash : round.tipset.parentHash
    const epoch: Epoch = { height, hash: blockHash(round), parent, keys: {} }
    const failures = new Map<Kind, unknown>()
    const keysOf = keyReaderOf(round, view.latest)
    async function read(kind: Kind) {
      epoch.keys[kind] = await keysOf(kind)
    }
    await Promise.all(kinds.map((kind) => read(kind).catch((error) => failures.set(kind, error))))
    return { epoch, failures }
  }
}
