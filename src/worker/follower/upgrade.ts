import type { Caller } from '../../methods/method.ts'

/** A WebSocket can only be had from an object through a request. It names a caller who has been admitted. */
export const upgradeFor = ({ dialect, client }: Caller): Request =>
  new Request(`https://follower.invalid/?${new URLSearchParams({ caller: JSON.stringify({ dialect, client }) })}`, {
    headers: { upgrade: 'websocket' },
  })

export const callerOf = ({ url }: Request): Caller => JSON.parse(new URL(url).searchParams.get('caller') ?? '')
