// Calls to Durable Objects.

import { keyPrefixOf, type Network } from '../chain/context.ts'
import type { Caller } from '../methods/method.ts'
import { CODE, LimitError, messageOf, RpcError, sleep } from '../support/index.ts'
import type { Env } from './env.ts'
import { currentInvocation, perInvocation } from './invocation.ts'

/** Each chain has a Follower of its own, so that changing the upstream never mixes two. */
export const followerOf = (env: Env, network: Network) => env.FOLLOWER.getByName(keyPrefixOf(network))

/** Calls a Durable Object as one subrequest. A stub must not be kept, since a failure breaks it for good. */
export async function callObject<T>(call: () => Promise<T>): Promise<T> {
  try {
    return await currentInvocation().spend(call)
  } catch (cause) {
    if (cause instanceof LimitError) throw cause
    console.warn({ level: 'warn', message: 'a Durable Object failed', error: messageOf(cause) })
    throw new RpcError(CODE.unavailable, "the gateway's store is unavailable; try again", { cause })
  }
}

/** A WebSocket can only be had from an object through a request. It names a caller who has been admitted. */
export const upgradeFor = (caller: Caller): Request =>
  new Request(`https://follower.invalid/?${new URLSearchParams({ caller: JSON.stringify(caller) })}`, {
    headers: { upgrade: 'websocket' },
  })

export const callerOf = ({ url }: Request): Caller => JSON.parse(new URL(url).searchParams.get('caller') ?? '')

/** A call to a Durable Object carries up to 32 MB, and what it carries is in memory twice. */
const MAX_BYTES = 4 * 1024 * 1024

/** Sends the items that one invocation asks for together as one list. `send` gives a result for each, in order. */
export function batched<Item, Result>(
  send: (items: Item[]) => Promise<readonly Result[]>,
  bytesOf: (item: Item) => number = () => 0,
): (item: Item) => Promise<Result> {
  const batcher = perInvocation((invocation) => {
    let open: { items: Item[]; bytes: number; results: Promise<readonly Result[]> } | undefined

    function begin() {
      const items: Item[] = []
      const results = sleep(0).then(() => {
        if (open?.items === items) open = undefined
        return send(items)
      })
      invocation.keepAlive(results)
      return { items, bytes: 0, results }
    }

    return async (item: Item) => {
      if (!open || open.bytes > MAX_BYTES) open = begin()
      open.bytes += bytesOf(item)
      const position = open.items.push(item) - 1
      return (await open.results)[position] as Result
    }
  })
  return (item) => batcher()(item)
}
