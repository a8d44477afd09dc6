import { AsyncLocalStorage } from 'node:async_hooks'
import { BudgetError, createSharedLimit, ignore, messageOf, sleep } from '../support/index.ts'

const CONNECTIONS = 6
/** The platform drops an invocation's work 30 s after its client has gone, and settles none of its promises. */
const GRACE_MS = 25_000
const PLATFORM_REFUSAL = /too many (subrequests|api requests)/i

/** One request, socket message, call or alarm: what the platform counts subrequests and connections against. */
export interface Invocation {
  /** Makes one subrequest when a connection is free. Rejects with a BudgetError if none is left. */
  spend<T>(subrequest: (signal: AbortSignal) => Promise<T>): Promise<T>
  /** Whether so many more subrequests would stay within that share of the budget. */
  affords(count: number, share: number): boolean
  keepAlive(work: Promise<unknown>): void
  /** Runs when nothing is left to do. */
  defer(cleanUp: () => unknown): void
  /** The values of `perInvocation`. */
  locals: Map<unknown, unknown>
}

const invocations = new AsyncLocalStorage<Invocation>()

export function currentInvocation(): Invocation {
  const invocation = invocations.getStore()
  if (!invocation) throw new Error('I/O outside an invocation')
  return invocation
}

/** A value made on first use in each invocation, for what the platform does not let invocations share. */
export function perInvocation<T>(make: (invocation: Invocation) => T): () => T {
  return () => {
    const invocation = currentInvocation()
    const { locals } = invocation
    if (!locals.has(make)) locals.set(make, make(invocation))
    return locals.get(make) as T
  }
}

const tooLarge = (limit: string) =>
  new BudgetError(`request too large: ${limit}; ask for less, such as a smaller batch or block range`)

function createSubrequestBudget(limit: number, ending: () => AbortController) {
  const connection = createSharedLimit(CONNECTIONS)
  let spent = 0
  return {
    affords: (count: number, share: number) => spent + count <= limit * share,
    async spend<T>(subrequest: (signal: AbortSignal) => Promise<T>): Promise<T> {
      if (++spent > limit) throw tooLarge(`it takes more than ${limit} subrequests (subrequests)`)
      const { signal } = ending()
      try {
        return await connection(() => {
          signal.throwIfAborted()
          return subrequest(signal)
        })
      } catch (error) {
        signal.throwIfAborted()
        throw PLATFORM_REFUSAL.test(messageOf(error))
          ? tooLarge('it takes more subrequests than the plan allows')
          : error
      }
    },
  }
}

export interface InvocationOptions {
  subrequests: number
  waitUntil(work: Promise<unknown>): void
  /** Aborts when the client disconnects. */
  client?: AbortSignal
}

/**
 * Runs `work` as an invocation. All that it begins runs to its end though the client leaves, or else is failed
 * with a BudgetError while that is still possible, so that those who share the work can take it over.
 */
export function invoke<T>({ subrequests, waitUntil, client }: InvocationOptions, work: () => Promise<T>): Promise<T> {
  // Created lazily: most requests need none, and it is expensive in workerd.
  let controller: AbortController | undefined
  function ending() {
    controller ??= new AbortController()
    return controller
  }
  const budget = createSubrequestBudget(subrequests, ending)
  const pending = new Set<Promise<unknown>>()
  const cleanUps: (() => unknown)[] = []
  let grace: ReturnType<typeof setTimeout> | undefined
  let hasEnded = false

  function keepAlive(task: Promise<unknown>) {
    const settled: Promise<unknown> = task.catch(ignore).then(() => pending.delete(settled))
    pending.add(settled)
  }

  function beginGrace() {
    grace ??= setTimeout(() => ending().abort(tooLarge('it outlived its client')), GRACE_MS)
  }

  /** workerd's responses and sockets hold the invocation that made them, and it cannot collect a cycle through them. */
  function cleanUp() {
    invocation.locals.clear()
    return Promise.allSettled(cleanUps.splice(0).map(async (step) => step()))
  }

  async function finish(answer: Promise<T>) {
    await answer.catch(ignore)
    if (pending.size) beginGrace()
    while (pending.size) {
      await Promise.all(pending)
      // What a failed request left behind may go on to begin shared work, which would never end if it were dropped.
      await sleep(0)
    }
    client?.removeEventListener('abort', beginGrace)
    clearTimeout(grace)
    hasEnded = true
    await cleanUp()
  }

  const invocation: Invocation = {
    affords: budget.affords,
    spend(subrequest) {
      const answer = budget.spend(subrequest)
      keepAlive(answer)
      return answer
    },
    keepAlive,
    defer(step) {
      cleanUps.push(step)
      if (hasEnded) void cleanUp()
    },
    locals: new Map(),
  }
  client?.addEventListener('abort', beginGrace)
  const answer = invocations.run(invocation, work)
  waitUntil(finish(answer))
  return answer
}

interface BatchOptions<Item> {
  /** How long the first item waits for company. */
  waitMs?: number
  /** About how many bytes an item takes on the wire. */
  weigh?(item: Item): number
}

/** A call to a Durable Object carries up to 32 MB, and what it carries is in memory twice. */
const MAX_BYTES = 4 * 1024 * 1024

/** Sends the items that one invocation asks for together as one list. `send` gives a result for each, in order. */
export function batched<Item, Result>(
  send: (items: Item[]) => Promise<readonly Result[]>,
  { waitMs = 0, weigh = () => 0 }: BatchOptions<Item> = {},
): (item: Item) => Promise<Result> {
  const batcher = perInvocation(({ keepAlive }) => {
    let open: { items: Item[]; bytes: number; results: Promise<readonly Result[]> } | undefined

    function begin() {
      const items: Item[] = []
      const results = sleep(waitMs).then(() => {
        if (open?.items === items) open = undefined
        return send(items)
      })
      keepAlive(results)
      return { items, bytes: 0, results }
    }

    return async (item: Item) => {
      if (!open || open.bytes > MAX_BYTES) open = begin()
      open.bytes += weigh(item)
      const position = open.items.push(item) - 1
      return (await open.results)[position] as Result
    }
  })
  return (item) => batcher()(item)
}
