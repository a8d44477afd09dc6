// Clients' native calls: tied to our head, held to the look-back, cached, and answered in the node's own words.

import type { TipsetKey } from '../codec/cid.ts'
import { keccakHex } from '../codec/hash.ts'
import type { Tipset } from '../codec/tipset.ts'
import {
  type EventFilter,
  links,
  NodeError,
  paramsText,
  RELAYED_API,
  type RelayedMethod,
  type RelayedName,
  type TipsetSelector,
  type WireKey,
} from '../filecoin/index.ts'
import { BACKGROUND, type Task } from '../limits/index.ts'
import { textFormat } from '../store/index.ts'
import { CODE, isRecord, LimitError, RawJson, RpcError } from '../support/index.ts'
import type { ChainContext } from './context.ts'
import type { Head } from './head.ts'

/** A method's arguments by name, as its row's schemas give them. */
export type NativeArguments = Record<string, unknown>

export interface Native {
  /**
   * The node's result, or its error. `proveEnd` is called before a message goes to a node that ignores its gas limit,
   * with the tipset that it will run in, and throws if it may not.
   */
  ask(
    name: RelayedName,
    args: NativeArguments,
    task: Task,
    proveEnd?: (key: TipsetKey) => Promise<void>,
  ): Promise<RawJson>
  /** A tipset with its whole headers. */
  tipset(key: TipsetKey): Promise<RawJson>
}

const BOUNDED_KEYS = ['tipset', 'from', 'to']
const KEYS = [...BOUNDED_KEYS, 'key', 'start']
/** What an answer that is not charged as it arrives is taken to need. */
const RESERVED_BYTES = { quick: 32 * 1024, slow: 1024 * 1024, heavy: 0 }
/** Larger answers would push blocks out of the cache, and are kept only until the head moves. */
const MAX_KEPT_BYTES = 1024 * 1024

const cidsOf = (key: unknown): TipsetKey => (Array.isArray(key) ? (key as WireKey).map((link) => link['/']) : [])

/** lotus-gateway's own refusals have the code of any error in Lotus. */
export const lotusError = (message: string): RpcError => new RpcError(CODE.lotus, message)

/** For `.catch`: an error that a node or its provider wrote is passed on as it is, but for the endpoint's secrets. */
function inNodesWords(error: unknown): never {
  if (!(error instanceof NodeError) || !error.native || error.native.code >= 400) throw error
  throw new RpcError(error.native.code, error.said ?? error.message, { data: error.native.data, cause: error })
}

export function createNative({ node, cache, settings, network }: ChainContext, head: Head): Native {
  const fixed = cache.namespace<string>('native', { share: { format: textFormat } })
  const heights = cache.namespace<number>('native-height')
  const hours = settings.nativeLookbackHours

  const tipset = (key: TipsetKey) => ask('ChainGetTipSet', { key: links(key) }, BACKGROUND)

  async function heightOf(key: TipsetKey, newest: Tipset): Promise<number> {
    if (!key.length || String(key) === String(newest.key)) return newest.height
    return heights.get(String(key), async () => JSON.parse((await tipset(key)).text).Height)
  }

  /** Age is counted from the head and not from the clock, so that a chain which has stopped is still served. */
  async function checkLookback(args: NativeArguments, height: number | undefined, newest: Tipset) {
    const oldest = newest.height - (hours * 3600) / (await network()).blockDelay
    const refuse = (what: string) => lotusError(`bad ${what}: lookbacks of more than ${hours}h0m0s are disallowed`)
    const keys = BOUNDED_KEYS.map((name) => cidsOf(args[name]))
    const named = await Promise.all(keys.map((key) => heightOf(key, newest)))
    if (hours && Math.min(...named) < oldest) throw refuse('tipset')
    if (height === undefined) return
    // The node would wait for the randomness of such an epoch.
    if (height > (named[0] as number)) throw lotusError('tipset height in future')
    if (hours && height < oldest) throw refuse('tipset height')
  }

  async function ask(...[name, given, task, proveEnd]: Parameters<Native['ask']>): Promise<RawJson> {
    const { weight, lifetime, params: declared, isV2: isOnlyV2 }: RelayedMethod = RELAYED_API[name]
    const selector = [given.key, given.tipset].find(isRecord) as TipsetSelector | undefined
    const height = (given.height ?? selector?.height?.at ?? (given.filter as EventFilter | undefined)?.fromHeight) as
      | number
      | undefined
    const seen = await head.current()
    // Another replica may have given out a newer head.
    const { head: newest } = (height ?? 0) > seen.head.height ? await head.refresh() : seen

    const isFixed = lifetime === 'fixed' && !selector
    const emptyKeys = isFixed ? KEYS.filter((key) => key in declared && !cidsOf(given[key]).length) : []
    const args = { ...given, ...Object.fromEntries(emptyKeys.map((key) => [key, links(newest.key)])) }
    const params = Object.keys(declared).map((param) => args[param])
    const keys = KEYS.map((key) => cidsOf(args[key])).filter(({ length }) => length)

    // What is asked of "the head" is soon of no use, so it is not worth keeping in a shared store.
    const id = isFixed && !emptyKeys.length && `${name}:${keccakHex(new TextEncoder().encode(paramsText(params)))}`
    await checkLookback(given, height, newest)
    const kept = id && (await fixed.find(id))
    if (kept) return new RawJson(kept)

    let received = 0
    function onBytes(bytes: number) {
      received += bytes
      if (received > settings.maxResponseBytes)
        throw new LimitError(`response too large: the limit is ${settings.maxResponseBytes} bytes (max-response-bytes)`)
      return task.checkpoint(bytes)
    }

    const call = {
      method: name,
      params,
      weight,
      requester: task,
      isV2: Boolean(isOnlyV2 || selector),
      walksTo: height,
      onBytes,
    }
    const relay = (needsGasBound: boolean) => node.relay({ ...call, needsGasBound }, isFixed, keys)
    await task.reserve(RESERVED_BYTES[weight])
    if (weight !== 'quick' && task !== BACKGROUND) await node.admit(task, 0)
    const text = await relay(proveEnd !== undefined)
      .catch(async (error: unknown) => {
        if (!proveEnd || !(error instanceof NodeError) || !error.isBarred) throw error
        await proveEnd(keys[0] as TipsetKey)
        return relay(false)
      })
      .catch(inNodesWords)
    // Go's null for an empty list is also what a broken proxy answers.
    if (id && text !== 'null' && text.length <= MAX_KEPT_BYTES) fixed.put(id, text)
    return new RawJson(text)
  }

  return { ask, tipset }
}
