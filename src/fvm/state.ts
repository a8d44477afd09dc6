// The state that jobs run on: the chain's after a round, under the changes of earlier jobs.

import { CID } from 'multiformats/cid'
import type { EvmChain } from '../chain/index.ts'
import { decodeAddress, formatAddress, MAX_ID, maskId, toEthereumAddress } from '../codec/address.ts'
import type { Cid } from '../codec/cid.ts'
import type { FoundActor } from '../codec/state-tree.ts'
import type { Round } from '../codec/tipset.ts'
import type { BlockEnvironment } from '../evm/environment.ts'
import type { Requester } from '../limits/index.ts'
import { type Cached, whenLoaded } from '../store/cache.ts'
import { timed } from '../support/index.ts'
import { toLink } from './hamt.ts'
import {
  type AppliedMessage,
  type ByteString,
  type FvmJob,
  type FvmReads,
  FvmUnsupported,
  fromByteString,
  type ReadKind,
  type SkippedMessage,
  type StateChanges,
  toByteString,
} from './job.ts'
import { addressKey } from './message.ts'
import type { ReadSource, Runner } from './runner.ts'

/** The built-in actors that a state runs on, and how the chain runs them. */
export interface ActorSet {
  version: number
  manifest: Cid
  debugsActors: boolean
}

export interface RunRequest extends Partial<Pick<FvmJob, 'overrides' | 'barredOpcodes' | 'messages' | 'wants'>> {
  block: BlockEnvironment
  requester: Requester
  /** Loads what the run is likely to read. It is called once the run is seen to need anything from the node. */
  prefetch?: (() => Promise<unknown>) | undefined
  /** Its computing is not counted against the runs that follow it, since requests share it. */
  isShared?: boolean
}

export interface RunResult {
  messages: (AppliedMessage | SkippedMessage)[]
  /** With the run's changes, if it wanted them. */
  state: FvmState
}

/** A state that never changes. */
export interface FvmState {
  /** Throws FvmUnsupported. */
  run(request: RunRequest): Promise<RunResult>
  /** An actor by its Filecoin address. The blocks that runs have written can then be read as the chain's are. */
  find(address: string): Promise<FoundActor | undefined>
  /** Loads an actor that a run will need, by its Filecoin address. */
  preload(address: string): Promise<unknown>
}

/** Reads that wait for the node. A slot takes several. */
const MAX_LOADS = 20_000
const MAX_LOADING_MS = 60_000

const NOT_CACHED = new Error('the run needs state that is not cached')

const cidKey = (cid: Cid): ByteString => toByteString(CID.parse(cid).bytes)

type ResolvedActor = FvmReads['address'][1]

export function createFvmStates(chain: EvmChain, runner: Runner): (round: Round, actors: ActorSet) => FvmState {
  const found = chain.cache.namespace<ResolvedActor>('fvm-actor')
  let derivedStates = 0

  /** The address is spelt as the interpreter spells it, so that they share their reads. */
  async function loadActor(address: ByteString, round: Round): Promise<ResolvedActor> {
    const parsed = decodeAddress(fromByteString(address))
    if ((parsed.protocol === 0 && parsed.id > MAX_ID) || (parsed.protocol === 4 && parsed.namespace > MAX_ID))
      return null
    const text = formatAddress(parsed, (await chain.network()).prefix)
    const name = parsed.protocol === 0 ? maskId(parsed.id) : (toEthereumAddress(text) ?? text)
    const [id, actor] = await Promise.all([chain.actors.idOf(name, round), chain.actors.get(name, round)])
    if (id === undefined || !actor) return null
    const { code, head, nonce, balance, delegatedAddress } = actor
    const delegated = delegatedAddress && addressKey(delegatedAddress)
    return { id, actor: { code: cidKey(code), head: cidKey(head), nonce, balance, delegatedAddress: delegated } }
  }

  return (round, { version, manifest, debugsActors }) => {
    const root = round.child.parentStateRoot
    const manifestKey = cidKey(manifest)
    const getActor = (address: ByteString) => found.get(`${root}:${address}`, () => loadActor(address, round))

    /** `load` is given each read that has to wait. */
    function sourceOf(
      layers: readonly StateChanges[],
      block: BlockEnvironment,
      load: <T>(read: () => Promise<T>) => Promise<T>,
    ) {
      function changed<T>(pick: (layer: StateChanges) => T | undefined): T | undefined {
        const layer = layers.findLast((each) => pick(each) !== undefined)
        return layer && pick(layer)
      }

      function onChain(address: ByteString): Cached<ResolvedActor> {
        const known = found.peek(`${root}:${address}`)
        return known === undefined ? load(() => getActor(address)) : known
      }

      const readers: { [Kind in ReadKind]: (argument: FvmReads[Kind][0]) => Cached<FvmReads[Kind][1]> } = {
        block(key) {
          const cid = String(toLink(key))
          return (
            changed(({ blocks }) => blocks.get(key)) ?? chain.readObject.peek(cid) ?? load(() => chain.readObject(cid))
          )
        },
        actor(id) {
          const actor = changed(({ actors }) => actors.get(id))
          return actor === undefined ? whenLoaded(onChain(addressKey(`f0${id}`)), (it) => it?.actor ?? null) : actor
        },
        address(address) {
          const newId = changed(({ addresses }) => addresses.get(address))
          const base = newId === undefined ? onChain(address) : { id: newId, actor: null }
          return whenLoaded<ResolvedActor, ResolvedActor>(base, (it) => {
            const actor = it && changed(({ actors }) => actors.get(it.id))
            return it && { id: it.id, actor: actor === undefined ? it.actor : actor }
          })
        },
        blockHash: (epoch) => load(() => block.hashAt(epoch)),
        beacon: (epoch) => load(() => block.beaconAt(epoch)),
        prevRandao: () => load(block.prevRandao),
      }
      return ((kind, argument) => readers[kind](argument)) as ReadSource
    }

    function stateOf(stateId: string, layers: readonly StateChanges[], computeUsed: number): FvmState {
      async function run({
        block,
        requester,
        prefetch,
        isShared,
        overrides = [],
        barredOpcodes = [],
        messages = [],
        wants = {},
      }: RunRequest) {
        const { number: epoch, timestamp, baseFee, chainId } = block
        const job: FvmJob = {
          stateId,
          manifest: manifestKey,
          block: { epoch, timestamp, baseFee, chainId, version },
          debugsActors,
          computeUsed,
          overrides,
          barredOpcodes,
          messages,
          wants,
        }
        const attempt = (load: Parameters<typeof sourceOf>[2]) =>
          timed(chain.runtime, 'fvm', runner.run(job, sourceOf(layers, block, load), requester))

        // No thread waits while the state is prefetched.
        const cached = prefetch && (await attempt(refuseToLoad).catch(unlessNotCached))
        if (!cached) await prefetch?.()
        const result = cached || (await attempt(boundedLoader()))
        if (result.kind === 'declined') throw new FvmUnsupported(result.reason)
        const { changes } = result
        const after =
          changes && stateOf(`${root}+${++derivedStates}`, [...layers, changes], isShared ? 0 : result.computeUsed)
        return { messages: result.messages, state: after ?? state }
      }

      async function find(address: string): Promise<FoundActor | undefined> {
        const key = addressKey(address)
        const id =
          layers.findLast(({ addresses }) => addresses.has(key))?.addresses.get(key) ??
          (await chain.actors.idOf(address, round))
        if (id === undefined) return undefined
        const changed = layers.findLast(({ actors }) => actors.has(id))?.actors.get(id)
        const found = changed === undefined ? (await getActor(addressKey(`f0${id}`)))?.actor : changed
        if (!found) return undefined
        if (changed) keepBlocks()
        const { code, head, nonce, balance, delegatedAddress: delegated } = found
        const delegatedAddress =
          delegated && formatAddress(decodeAddress(fromByteString(delegated)), (await chain.network()).prefix)
        return {
          id,
          actor: { code: String(toLink(code)), head: String(toLink(head)), nonce, balance, delegatedAddress },
        }
      }

      function keepBlocks() {
        for (const { blocks } of layers)
          for (const [key, data] of blocks) chain.readObject.put(String(toLink(key)), data)
      }

      const state: FvmState = { run, find, preload: (address) => getActor(addressKey(address)) }
      return state
    }

    return stateOf(root, [], 0)
  }
}

function refuseToLoad(): never {
  throw NOT_CACHED
}

function unlessNotCached(error: unknown): undefined {
  if (error !== NOT_CACHED) throw error
}

function boundedLoader() {
  const deadline = Date.now() + MAX_LOADING_MS
  let loads = 0
  return <T>(read: () => Promise<T>): Promise<T> => {
    if (++loads > MAX_LOADS || Date.now() > deadline) return Promise.reject(new FvmUnsupported('reads too much state'))
    return read()
  }
}
