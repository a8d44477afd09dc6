import { sha256 } from '@noble/hashes/sha2.js'
import { utf8ToBytes } from '@noble/hashes/utils.js'
import { compact, memoize, partition, uniq } from 'es-toolkit'
import { LRUCache } from 'lru-cache'
import { mapInTurns, TRANSLATION_WORK } from '../chain/context.ts'
import type { IndexChain } from '../chain/index.ts'
import { type ChainMessage, hashesOf, readExecutedMessages } from '../chain/messages.ts'
import { withReceipts } from '../chain/receipts.ts'
import { evmLogsOf, type LogContent } from '../chain/tipset-logs.ts'
import type { View } from '../chain/view.ts'
import { toFilecoinAddress } from '../codec/address.ts'
import { type Hex, toHex } from '../codec/bytes.ts'
import { cidToHash } from '../codec/cid.ts'
import { blockHash } from '../codec/dialect.ts'
import { eventToLog, type LogCriteria, MANY_CHOICES } from '../codec/log.ts'
import { isDeployment, SIGNATURE } from '../codec/message.ts'
import { nativeEventToLog } from '../codec/native-log.ts'
import { createdAddress } from '../codec/receipt.ts'
import { hasMessages, isNullRound, type Round } from '../codec/tipset.ts'
import { BACKGROUND, lazy, type Requester, type Scheduler, WORK } from '../limits/index.ts'
import { jsonFormat } from '../store/index.ts'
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
  if (!chosen.length) return [[ANY_LOG]]
  return Promise.all(
    chosen.map(({ choices, keyOf }) => mapInTurns(scheduler, BACKGROUND, choices, WORK_PER_KEY, keyOf)),
  )
}

const isEthereum = ({ signature }: ChainMessage) => signature.type === SIGNATURE.delegated

/** An id, a public key or an f410 address, all of which a search can work out from the actor. */
const isDerivable = (address: string) => '013'.includes(address.charAt(1)) || address.startsWith('410f', 1)

export interface Unreadable {
  kind: Kind
  height: number
  error: unknown
}

export interface EpochReading {
  /** Undefined if even its tipset could not be read. */
  epoch: Epoch | undefined
  /** One for each kind that it lacks. */
  failures: Unreadable[]
}

/** Reads only what the keys need, and each part once. Replicas share the work. */
export type ReadEpoch = (view: View, height: number, kinds: readonly Kind[]) => Promise<EpochReading>

export function createEpochReader(chain: IndexChain): ReadEpoch {
  const { node, cache, runtime, scheduler, settings, actors, receipts } = chain
  const options = { share: { format: jsonFormat<Key[]>(), costly: true }, memory: false }
  const listsOf = memoize((kind: Kind) => cache.namespace(kind === 'hashes' ? kind : `keys-${kind}`, options))

  async function keysOfLogs(logs: LogContent[]) {
    const keysOf = ({ address, topics }: LogContent) => logKeys(address, topics)
    return uniq((await mapInTurns(scheduler, BACKGROUND, logs, TRANSLATION_WORK.log, keysOf)).flat())
  }

  /** Addresses are looked up at `latest`, since old state may be pruned. */
  function keyReaderOf(round: Round, latest: Round) {
    const messages = lazy(runtime, () => readExecutedMessages(node, round))

    async function hashes(isWanted: (message: ChainMessage) => boolean) {
      const wanted = (await messages()).filter(isWanted)
      return [...(await hashesOf(chain, wanted)), ...wanted.filter(isEthereum).map(({ cid }) => cidToHash(cid))]
    }

    async function parties(isWanted: (message: ChainMessage) => boolean) {
      const all = await messages()
      const named = all.filter(isWanted).flatMap(({ message }) => [message.from, message.to])
      const [derivable, others] = partition(uniq(named), isDerivable)
      const deploys = (signed: ChainMessage) => isWanted(signed) && isDeployment(signed.message)
      const [resolved, executed] = await Promise.all([
        Promise.all(others.map((party) => actors.ethereumAddress(party, latest))),
        all.some(deploys) ? receipts.of(round).then((own) => withReceipts(all, own)) : [],
      ])
      const deployed = executed.filter((signed) => deploys(signed) && signed.receipt.exitCode === 0)
      const addresses = compact([...resolved, ...deployed.map(({ receipt }) => createdAddress(receipt.returned))])
      return uniq([...derivable, ...addresses.map((address) => toFilecoinAddress(address))]).map(accountKey)
    }

    // Where a snapshot left receipts or events out, executing the tipset for them would cost far more than it saves.
    const events = lazy(runtime, async () => {
      const stored = await node.call('ChainGetParentReceipts', round.child)
      // An empty list is what a broken proxy answers too, and the messages tell the two apart.
      if (!stored.length) withReceipts(await messages(), stored)
      const roots = stored.flatMap(({ eventsRoot }) => eventsRoot ?? [])
      await scheduler.pace(BACKGROUND, roots.length * WORK.step)
      return (await Promise.all(roots.map((root) => node.call('ChainGetEvents', root)))).flat()
    })

    const readers = {
      hashes,
      parties,
      logs: async () => keysOfLogs(compact(await evmLogsOf(chain, await events(), latest))),
      'native-events': async () => keysOfLogs((await events()).filter((one) => !eventToLog(one)).map(nativeEventToLog)),
    }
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
    const failures: Unreadable[] = []
    const fail = (lost: readonly Kind[]) => (error: unknown) => {
      failures.push(...lost.map((kind) => ({ kind, height, error })))
    }
    const round = await view.at(height).catch(fail(kinds))
    if (!round) return { epoch: undefined, failures }
    const parent = isNullRound(round) ? round.tipset.hash : round.tipset.parentHash
    const keysOf = keyReaderOf(round, view.latest)
    const lists = await Promise.all(kinds.map((kind) => keysOf(kind).catch(fail([kind]))))
    const keys = Object.fromEntries(kinds.flatMap((kind, at) => (lists[at] ? [[kind, lists[at]]] : [])))
    return { epoch: { height, hash: blockHash(round), parent, keys }, failures }
  }
}

export const EPOCHS_PER_STEP = 20

/** Reads epochs in steps, within `indexRate` and the upstream's quota. */
export interface PacedReader {
  /** How long until `indexRate` allows the next step. */
  waitMs(): number
  /** Waits for the quota, and reads as many of the first heights as a step may. None, if the signal has aborted. */
  step(view: View, heights: number[], kindsAt: (height: number) => Kind[], who: Requester): Promise<EpochReading[]>
}

export function createPacedReader(chain: IndexChain): PacedReader {
  const { node, settings } = chain
  const readEpoch = createEpochReader(chain)
  let nextAt = 0

  return {
    waitMs: () => Math.max(0, nextAt - Date.now()),
    async step(view, wanted, kindsAt, requester) {
      const heights = wanted.slice(0, Math.min(EPOCHS_PER_STEP, settings.indexRate, node.affordableTipsets(requester)))
      await node.admit(requester, heights.length)
      if (requester.signal?.aborted) return []
      nextAt = Date.now() + Math.round((1000 * heights.length) / settings.indexRate)
      return Promise.all(heights.map((height) => readEpoch(view, height, kindsAt(height))))
    },
  }
}
