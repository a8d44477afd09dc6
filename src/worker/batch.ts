import { sleep } from '../support/time.ts'
import { perInvocation } from './invocation.ts'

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
