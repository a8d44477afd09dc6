import type { z } from 'zod'
import type { Calls } from '../calls/index.ts'
import type { Chain } from '../chain/index.ts'
import type { Hex } from '../codec/bytes.ts'
import type { Dialect } from '../codec/dialect.ts'
import type { Follow } from '../follow/index.ts'
import type { ChainIndex } from '../indexer/index.ts'
import type { Task } from '../limits/index.ts'
import type { Sending } from '../sending/index.ts'
import type { Connection } from '../support/index.ts'
import type { Traces } from '../traces/index.ts'

export interface Services {
  chain: Chain
  index: ChainIndex
  traces: Traces
  calls: Calls
  sending: Sending
  follow: Follow
}

export interface Caller {
  dialect: Dialect
  /** Whom limits are counted against: the API key's name or digest, or else the network address. Safe in a store's key. */
  client: string
  /** The digest of its API key. */
  key?: Hex | undefined
  /** The page that calls, unless that is the gateway's own. */
  origin?: string | undefined
  /** It came by Lotus's oldest path, /rpc/v0. */
  isV0?: boolean
  /** Present when the call came over a WebSocket. */
  connection?: Connection
}

/** `callId` is the request's id, as JSON. */
export type Context = Services & Caller & { task: Task; callId: string | undefined }

type Params = Record<string, z.ZodType>
type Parsed<P extends Params> = { [Name in keyof P]: z.output<P[Name]> }

export interface Method<P extends Params = Params, Result = unknown, Name extends string = string> {
  name: Name
  /** Other names that it answers to, such as Lotus's. */
  aliases?: readonly string[]
  summary: string
  /** In order. A parameter may be left out, or be null, if its schema takes undefined. */
  params: P
  /** The shape of the answer on the wire. It documents and types the handler, and is not run. */
  result: z.ZodType<Result>
  /** What a call spends of a rate limit: 1 for a lookup, up to about 50 for heavy work. */
  cost: number
  /** What it computes before its first pause, in the scheduler's units, where that is far more than its cost tells. */
  work?: number
  /** Whether an answer other than null holds until the head moves, and so can be kept as bytes until then. */
  cachePerHead?: boolean | { when(params: Parsed<P>): boolean }
  /** It cannot be taken back once it has run, so its answer is given even past the limit on a response. */
  hasSideEffects?: boolean
  /** It waits for the chain, so a long call of it is not a slow one. */
  waits?: boolean
  handle(params: Parsed<P>, context: Context): NoInfer<Result> | Promise<NoInfer<Result>>
}

export const method = <P extends Params, Result, Name extends string>(
  declaration: Method<P, Result, Name>,
): Method<P, Result, Name> => declaration
