import { keyPrefixOf, type Network } from '../chain/context.ts'
import type { Caller } from '../methods/method.ts'
import { BudgetError, CODE, messageOf, RpcError } from '../support/index.ts'
import type { Env } from './env.ts'
import { currentInvocation } from './invocation.ts'

/** Each chain has a Follower of its own, so that changing the upstream never mixes two. */
export const followerOf = (env: Env, network: Network) => env.FOLLOWER.getByName(keyPrefixOf(network))

/** Calls a Durable Object as one subrequest. A stub must not be kept, since a failure breaks it for good. */
export async function callObject<T>(call: () => Promise<T>): Promise<T> {
  try {
    return await currentInvocation().spend(call)
  } catch (cause) {
    if (cause instanceof BudgetError) throw cause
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
