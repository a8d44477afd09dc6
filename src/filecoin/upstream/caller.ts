import type { Requester } from '../../limits/index.ts'
import { compiled, messageOf, RpcError, type Runtime } from '../../support/index.ts'
import {
  API,
  BOUNDED_STATE_CALL,
  capabilityOf,
  type Declaration,
  type NativeCall,
  type NativeMethod,
  type Weight,
} from '../api.ts'
import type { Endpoint } from '../endpoint.ts'
import { absentOn, isNodesOwnRefusal, isThrottling, type NativeError, NodeError, says, toNodeError } from '../errors.ts'
import type { Breaker } from './breaker.ts'
import type { Capabilities } from './capabilities.ts'
import type { Client, Pipeline, ReadBody } from './client.ts'
import { type RelayedCall, readRelayed, relayedCapability } from './relay.ts'
import type { NodeAnswer } from './reply.ts'
import { SUBSTITUTES } from './substitutes.ts'
import { TransportError, throttled } from './transport-error.ts'

const LOGGED_CHARACTERS = 500
const WARNING_GAP_MS = 60_000
/** A URL can come to lead to another node, so what was seen of its StateCall is trusted only this long. */
const BOUND_TRUSTED_MS = 60_000

interface CallerOptions {
  endpoint: Endpoint
  client: Client
  breaker: Breaker
  capabilities: Capabilities
  /** Whether the node is known to answer null for an actor that does not exist, as Forest does. */
  nullsActors(): boolean
}

const malformed = (upstreamMessage: string) =>
  new TransportError('malformed', 'its answer has the wrong shape', { upstreamMessage })

/** Typed calls to one node. Each ends in a result, in the node's own NodeError, or in a TransportError. */
export interface NodeCaller {
  /** Calls in that pipeline, or else in each method's own. An open breaker lets through only the pipeline of health checks. */
  through(pipeline?: Pipeline, requester?: Requester): NativeCall
  stream<T>(method: string, params: unknown[], read: ReadBody<T>, requester?: Requester): Promise<T>
  relay(call: RelayedCall, weight?: Weight): Promise<string>
}

export function createCaller(
  { endpoint, client, breaker, capabilities, nullsActors }: CallerOptions,
  { log, meter }: Runtime,
): NodeCaller {
  const warnedAt = new Map<string, number>()
  const heavyBatch = client.newHeavyBatch()
  let boundedUntil = 0

  function toFailure(method: string, { code, message, data }: NativeError) {
    const error = toNodeError(method, { code, message, data }, endpoint.redact)
    if (error.fault !== 'unavailable') return error
    return isThrottling({ code, message })
      ? throttled(message)
      : new TransportError('broken', 'it reports trouble of its own', { upstreamMessage: message })
  }

  /** Clients never get the node's words, so the log is where an operator finds them. */
  function report(method: string, failure: NodeError | TransportError, isOdd: boolean) {
    const said = failure instanceof TransportError ? failure.details.upstreamMessage : failure.native?.message
    const upstreamMessage = said && endpoint.redact(said).slice(0, LOGGED_CHARACTERS)
    const isDue = isOdd && Date.now() - (warnedAt.get(method) ?? 0) > WARNING_GAP_MS
    if (isDue) warnedAt.set(method, Date.now())
    log[isDue ? 'warn' : 'debug'](
      { upstream: endpoint.name, method, error: failure.message, upstreamMessage },
      'a call failed',
    )
  }

  function account(method: string, weight: Weight | 'check', failure: NodeError | TransportError) {
    if (failure instanceof NodeError) {
      if (failure.isBarred) capabilities.recordUnsupported(method, failure)
      const isExpected =
        (API as Record<string, Declaration | undefined>)[method]?.errorsAreFinal ??
        (weight === 'heavy' || method.startsWith('Filecoin.'))
      return report(method, failure, failure.fault === 'refused' && !isExpected)
    }
    if (failure.kind === 'withheld') return
    if (failure.kind === 'throttled') return report(method, failure, false)
    // A client can cause a heavy call to fail, or an odd answer to come, and must not open the breaker by that.
    const isOdd = weight === 'heavy' || failure.kind === 'malformed' || failure.kind === 'overloaded'
    if (!isOdd && weight !== 'check') breaker.fail(failure)
    report(method, failure, isOdd)
  }

  async function accounted<T>(
    method: string,
    weight: Weight | 'check',
    run: () => Promise<T>,
    capability = method,
  ): Promise<T> {
    const unsupported = weight !== 'check' && capabilities.unsupported(capability)
    if (unsupported) throw unsupported
    const startedAt = performance.now()
    const measure = (outcome: string) =>
      meter.upstream(endpoint.name, method, outcome, (performance.now() - startedAt) / 1000)
    try {
      const result = await run()
      if (weight !== 'check') breaker.succeed()
      capabilities.recordAnswer(capability)
      measure('ok')
      return result
    } catch (error) {
      if (error instanceof NodeError || error instanceof TransportError) {
        measure(error instanceof TransportError ? error.kind : error.fault)
        account(capability, weight, error)
      }
      throw error
    }
  }

  function resultOf(method: string, answer: NodeAnswer) {
    if (!('error' in answer)) return answer.result
    if (method === 'StateSearchMsg' && says(answer.error.message, 'replaced')) return null
    throw toFailure(method, answer.error)
  }

  /** A stray null would pass for an empty account, so a node that is not Forest must confirm it. */
  async function absentActor(args: unknown[]): Promise<never> {
    if (nullsActors()) throw new NodeError('no-actor', 'StateGetActor')
    await run('StateLookupID', args)
    throw malformed('null for an actor that has an id')
  }

  function pipelineOf({ weight, isV2, reducers }: Declaration): Pipeline {
    if (isV2) return client.pipelines.v2
    return reducers ? heavyBatch : client.pipelines[weight]
  }

  /** Some providers serve a method of the Ethereum API only under its Ethereum name. */
  async function ask(method: NativeMethod, args: unknown[], pipeline: Pipeline, requester?: Requester) {
    const { params, native = method, alias, reducers, weight, isOptional } = API[method] as Declaration
    const mayBeBarred = weight !== 'quick' || isOptional || method in SUBSTITUTES
    const send = async (name: string) =>
      resultOf(
        method,
        await pipeline.send({ ...client.requestFor(name, params(...args)), mayBeBarred, reducers, requester }),
      )
    if (alias && capabilities.unsupported(`Filecoin.${native}`)) return send(alias)
    try {
      return await send(`Filecoin.${native}`)
    } catch (error) {
      if (!alias || !(error instanceof NodeError) || !error.isBarred || isNodesOwnRefusal(error)) throw error
      capabilities.recordUnsupported(`Filecoin.${native}`, error)
      return send(alias)
    }
  }

  function run(
    method: NativeMethod,
    args: unknown[],
    pipeline = pipelineOf(API[method] as Declaration),
    requester?: Requester,
  ) {
    const { result: shape, fits, nullNeedsProof } = API[method] as Declaration
    return accounted(method, pipeline.weight, async () => {
      const result = await ask(method, args, pipeline, requester)
      if (result === null && method === 'StateGetActor') return absentActor(args)
      if (result === null && nullNeedsProof) await run('ChainHead', [])
      let value: unknown
      try {
        value = compiled(shape).parse(result)
      } catch (error) {
        throw malformed(messageOf(error))
      }
      if (fits && !fits(value, ...args)) throw malformed('it is not the answer to these parameters')
      return value
    })
  }

  /** A node that ignores the limit would never return from an endless loop, so it is not sent the message. */
  async function requireBoundedStateCall() {
    if (Date.now() < boundedUntil) return
    const isBounded = await run('StateCallIsBounded', []).catch(absentOn('refused'))
    if (!isBounded) throw new NodeError('unsupported', BOUNDED_STATE_CALL)
    boundedUntil = Date.now() + BOUND_TRUSTED_MS
  }

  /** A reader may wrap what the body throws, and tells of the node's error by a NodeError. */
  function fromReader(method: string, error: unknown): unknown {
    const cause = error instanceof NodeError ? error.cause : error
    if (cause instanceof TransportError || cause instanceof RpcError) return cause
    if (error instanceof NodeError && typeof error.native?.message === 'string') return toFailure(method, error.native)
    return malformed(messageOf(cause))
  }

  async function streamed<T>(
    method: string,
    params: readonly unknown[],
    read: ReadBody<T>,
    needsGasBound: boolean,
    requester?: Requester,
  ) {
    if (needsGasBound) await requireBoundedStateCall()
    const reading: ReadBody<T> = (body) => read(body).catch((error) => Promise.reject(fromReader(method, error)))
    const answer = await client.stream(method, params, reading, requester)
    if ('error' in answer) throw toFailure(method, answer.error)
    return answer.result as T
  }

  /** It has a name of its own, so that nothing that a client's call meets can close a method to the gateway's calls. */
  function relay(call: RelayedCall, weight = call.weight): Promise<string> {
    const { method, params, isV2, needsGasBound, requester } = call
    const name = `Filecoin.${method}`
    async function send() {
      if (weight === 'heavy' && !isV2) return streamed(method, params, readRelayed(call), needsGasBound, requester)
      const request = { ...client.requestFor(name, params), mayBeBarred: true, isRaw: true, requester }
      return resultOf(name, await client.pipelines[isV2 ? 'v2' : weight].send(request)) as string
    }
    return accounted(name, weight, send, relayedCapability(call))
  }

  return {
    relay,
    through: (pipeline, requester) => ((method, ...args) => run(method, args, pipeline, requester)) as NativeCall,
    stream: (method, params, read, requester) =>
      accounted(
        method,
        'heavy',
        () => streamed(method, params, read, capabilityOf(method, params) === BOUNDED_STATE_CALL, requester),
        capabilityOf(method, params),
      ),
  }
}
