// Filecoin's native methods. Most are a row of the table of relayed methods, and nothing more.

import { z } from 'zod'
import { lotusError, type NativeArguments } from '../chain/native.ts'
import type { View } from '../chain/view.ts'
import type { Hex } from '../codec/bytes.ts'
import { tipsetKeyToHash } from '../codec/cid.ts'
import { messageCid } from '../codec/message.ts'
import {
  CalledMessage,
  EventFilter,
  isFault,
  links,
  mempoolRejection,
  NodeError,
  parseRelayed,
  QuotaError,
  RELAYED_API,
  type RelayedName,
  toWireMessage,
  type WireKey,
  WireSignedMessage,
} from '../filecoin/index.ts'
import { channelOf } from '../follow/subscriptions/notices.ts'
import { CODE, type Connection, membersOf, RawJson, RpcError, type SocketHandle, sleep } from '../support/index.ts'
import { type Context, type Method, method } from './method.ts'

const COST = { quick: 2, slow: 5, heavy: 20 }
/** As in lotus-gateway, in epochs. */
const MAX = { search: 20, confidence: 20 }
/** Where the head is not followed, as on Workers, each look at it is a request to the node. */
const LOOK_MS = { followed: 100, asked: 2000 }
/** What Lotus reports at /rpc/v0, where its clients check it: 1.5.0. */
const V0_API_VERSION = 0x01_05_00

type Handler = (args: NativeArguments, context: Context) => Promise<unknown>

const ask =
  (name: RelayedName): Handler =>
  (args, { chain, task }) =>
    chain.native.ask(name, args, task)

function relayed(name: RelayedName): Method {
  const { weight, lifetime, params } = RELAYED_API[name]
  return {
    name: `Filecoin.${name}`,
    summary: "The node's own answer.",
    params,
    result: z.unknown(),
    cost: COST[weight],
    cachePerHead: lifetime !== 'none',
    handle: ask(name),
  }
}

const version: Method = {
  ...relayed('Version'),
  async handle(_, { chain, task, isV0 }) {
    const answer = await chain.native.ask('Version', {}, task)
    return isV0 ? { ...JSON.parse(answer.text), APIVersion: V0_API_VERSION } : answer
  },
}

const chainHead = method({
  name: 'Filecoin.ChainHead',
  summary: "The gateway's head, which an empty tipset key means.",
  params: {},
  result: z.unknown(),
  cost: 1,
  cachePerHead: true,
  handle: (_, { chain, task }) => chain.native.ask('ChainGetTipSet', {}, task),
})

const stateCall: Method = {
  ...relayed('StateCall'),
  summary: "The node's own answer. A node that ignores gas limits gets only a message that is shown to end.",
  async handle({ message: given, tipset }, { chain, calls, task }) {
    const { data: message, error } = CalledMessage.safeParse(parseRelayed(given))
    if (error) {
      const { path, message: why } = error.issues[0] ?? {}
      throw new RpcError(CODE.invalidParams, `invalid argument 0 (${['message', ...(path ?? [])].join('.')}): ${why}`)
    }
    const args = { message: toWireMessage(message), tipset }
    // A plain payment runs no code.
    return chain.native.ask(
      'StateCall',
      args,
      task,
      message.method ? (key) => calls.proveEnd(message, key, task) : undefined,
    )
  },
}

/** The untrusted push has the limits that are meant for strangers. lotus-gateway serves it as MpoolPush. */
const push: Method = {
  ...relayed('MpoolPush'),
  aliases: ['Filecoin.MpoolPushUntrusted'],
  cost: 10,
  hasSideEffects: true,
  async handle(args, context) {
    const causeOf = (error: unknown) => (error instanceof RpcError ? (error.cause ?? error) : error)
    try {
      return await ask('MpoolPushUntrusted')(args, context).catch((error: unknown) => {
        if (!isFault(causeOf(error), 'unsupported')) throw error
        return ask('MpoolPush')(args, context)
      })
    } catch (error) {
      // The node may be objecting to the very message that it took from an earlier attempt.
      const cause = causeOf(error)
      const isOurs = cause instanceof NodeError && cause.afterLostAnswer
      const signed = WireSignedMessage.safeParse(parseRelayed(args.message)).data
      if (!isOurs || !signed || mempoolRejection(cause.native?.message ?? '')?.reason !== 'alreadyKnown') throw error
      return { '/': messageCid(signed) }
    }
  },
}

const { from, ...search } = RELAYED_API.StateSearchMsg.params

const searchedEpochs = (limit: number) => (limit < 0 ? MAX.search : Math.min(limit, MAX.search))

const searchMessage = method({
  name: 'Filecoin.StateSearchMsg',
  aliases: ['Filecoin.StateSearchMsgLimited'],
  summary: `Where a message was executed in the last ${MAX.search} epochs. It also takes a message first, as /rpc/v0 does.`,
  params: {
    from: z.union([from, search.message], 'expected a tipset key'),
    message: z.union([search.message, search.limit], 'expected a CID'),
    limit: search.limit,
    allowReplaced: search.allowReplaced,
  },
  result: z.unknown(),
  cost: COST.heavy,
  cachePerHead: true,
  handle(given, context) {
    const args = typeof given.message === 'number' ? { message: given.from, limit: given.message } : given
    if (!args.message || Array.isArray(args.message))
      throw new RpcError(CODE.invalidParams, 'missing the CID of a message')
    return ask('StateSearchMsg')({ allowReplaced: true, ...args, limit: searchedEpochs(args.limit) }, context)
  },
})

const getReceipt = method({
  name: 'Filecoin.StateGetReceipt',
  summary: 'The receipt that StateSearchMsg finds, as at /rpc/v0.',
  params: { message: search.message, from },
  result: z.unknown(),
  cost: COST.heavy,
  cachePerHead: true,
  async handle(args, { chain, task }) {
    const { text } = await chain.native.ask('StateSearchMsg', { ...args, limit: MAX.search, allowReplaced: true }, task)
    return text === 'null' ? null : new RawJson(membersOf(text).get('Receipt') ?? 'null')
  },
})

/** The ids of the waits that each socket has open. */
const waits = new WeakMap<SocketHandle, Set<string | undefined>>()

/** The node is asked once for each head, so that no wait holds one of its connections. */
async function waitForMessage(
  args: NativeArguments & { confidence: number; limit: number },
  context: Context,
  isWanted: () => boolean,
) {
  const { chain, task } = context
  let searched: View | undefined
  let found: { answer: RawJson; height: number; hash: Hex } | undefined

  async function look(view: View) {
    const { head } = view
    if (found && (found.hash === head.hash || (await view.canonical(found.height, found.hash)))) return
    found = undefined
    // A later search covers the new epochs, and those that a re-org may have replaced.
    const since = searched ? Math.max(0, head.height - searched.head.height) + MAX.search : searchedEpochs(args.limit)
    const answer = await chain.native.ask('StateSearchMsg', { ...args, from: links(head.key), limit: since }, task)
    const lookup = JSON.parse(answer.text) as { Height: number; TipSet: WireKey } | null
    if (lookup) found = { answer, height: lookup.Height, hash: tipsetKeyToHash(lookup.TipSet.map((link) => link['/'])) }
  }

  while (isWanted() && !chain.draining.aborted) {
    try {
      const view = await chain.head.current()
      if (view !== searched) await look(view)
      searched = view
      if (found && view.head.height >= found.height + args.confidence) return found.answer
    } catch (error) {
      // A wait outlasts an outage or a spent quota, once the node has shown that it knows the message.
      if (!searched || !(isFault(error, 'unavailable') || error instanceof QuotaError)) throw error
      await sleep(LOOK_MS.asked)
    }
    await sleep(chain.head.peek() ? LOOK_MS.followed : LOOK_MS.asked)
    await task.checkpoint()
  }
  throw lotusError('context canceled')
}

const waitMessage = method({
  name: 'Filecoin.StateWaitMsg',
  aliases: ['Filecoin.StateWaitMsgLimited'],
  summary: `Waits until a message is executed, and for up to ${MAX.confidence} epochs of confidence after that.`,
  params: {
    message: search.message,
    confidence: z.int('expected a number of epochs').min(0).default(0),
    limit: search.limit,
    allowReplaced: search.allowReplaced,
  },
  result: z.unknown(),
  cost: COST.heavy,
  waits: true,
  async handle(args, context) {
    if (args.confidence > MAX.confidence)
      throw lotusError(`confidence ${args.confidence} exceeds gateway maximum ${MAX.confidence}`)
    const { connection, callId } = context
    const open = (connection && waits.get(connection.socket)) ?? new Set()
    if (connection) waits.set(connection.socket, open)
    open.add(callId)
    return waitForMessage(args, context, () => open.has(callId)).finally(() => open.delete(callId))
  },
})

function connectionFor(name: string, { connection }: Context): Connection {
  if (connection) return connection
  throw new RpcError(CODE.methodNotFound, `method '${name}' not supported in this mode (no out channel support)`)
}

const channel = { result: z.int(), cost: 5, hasSideEffects: true }

const chainNotify = method({
  ...channel,
  name: 'Filecoin.ChainNotify',
  summary: "On a WebSocket, a channel of the changes to the gateway's head.",
  params: {},
  async handle(_, context) {
    const connection = connectionFor('Filecoin.ChainNotify', context)
    return channelOf(await context.follow.hub.subscribe(connection, { kind: 'headChanges', callId: context.callId }))
  },
})

const subscribeEvents = method({
  ...channel,
  name: 'Filecoin.SubscribeActorEventsRaw',
  summary: 'On a WebSocket, a channel of the actor events that match a filter.',
  params: { filter: EventFilter },
  cost: COST.heavy,
  async handle({ filter }, context) {
    const connection = connectionFor('Filecoin.SubscribeActorEventsRaw', context)
    const topic = { kind: 'actorEvents', filter, callId: context.callId } as const
    return channelOf(await context.follow.hub.subscribe(connection, topic, context.task))
  },
})

const cancel = method({
  name: 'xrpc.cancel',
  summary: 'On a WebSocket, ends the channel or the wait that the request with this id began.',
  params: { id: z.union([z.number(), z.string()], "expected a request's id") },
  result: z.null(),
  cost: 1,
  hasSideEffects: true,
  handle({ id }, context) {
    const { socket } = connectionFor('xrpc.cancel', context)
    waits.get(socket)?.delete(JSON.stringify(id))
    context.follow.hub.closeChannel(socket, JSON.stringify(id))
    return null
  },
})

const own: Method[] = [
  version,
  chainHead,
  stateCall,
  push,
  searchMessage,
  getReceipt,
  waitMessage,
  chainNotify,
  subscribeEvents,
  cancel,
]
const taken = new Set(own.flatMap(({ name, aliases = [] }) => [name, ...aliases]))
const plain = (Object.keys(RELAYED_API) as RelayedName[]).map(relayed).filter(({ name }) => !taken.has(name))

export const nativeMethods: Record<string, Method> = Object.fromEntries(
  [...own, ...plain].map((one) => [one.name, one]),
)
