import type { z } from 'zod'

/** A node runs a batch's entries in turn, so only quick calls share one. Heavy calls execute or search. */
export type Weight = 'quick' | 'slow' | 'heavy'

/** How a call is steered among several upstreams. */
export interface Routing {
  /** The node's name for the method, if it is not the row's. */
  native?: string
  /**
   * Where no CID or tipset key fixes the answer: `leader` asks the node whose head is followed before any other, and
   * `branch` asks no node with another head.
   */
  from?: 'leader' | 'branch'
  /** Its errors are about the request, so another node would only repeat them. */
  errorsAreFinal?: boolean
  /** It looks for something that may not exist, so finding nothing is no sign of pruning. */
  isLookup?: boolean
}

interface Checks<Args extends unknown[], Result> {
  /** Its null, for "none", could be a broken proxy's, and counts only if the node then tells its head. */
  nullNeedsProof?: boolean
  /** Whether a result of the right shape can be the answer to these arguments. */
  fits?(result: Result, ...args: Args): boolean
  /** Whether the result says nothing where another node may know better. */
  isEmpty?(result: Result, ...args: Args): boolean
}

export interface Declaration<Args extends unknown[] = unknown[], Result = unknown>
  extends Routing,
    Checks<Args, Result> {
  params(...args: Args): unknown[]
  result: z.ZodType<Result>
  weight: Weight
}

const declare =
  (weight: Weight) =>
  <Args extends unknown[], Result>(
    params: (...args: Args) => unknown[],
    result: z.ZodType<Result>,
    traits: Routing & NoInfer<Checks<Args, Result>> = {},
  ): Declaration<Args, Result> => ({ params, result, weight, ...traits })

export const quick = declare('quick')
export const slow = declare('slow')
export const heavy = declare('heavy')
