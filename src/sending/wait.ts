import type { SendingChain } from '../chain/index.ts'
import type { View } from '../chain/view.ts'
import type { Hex } from '../codec/bytes.ts'
import { isNullRound } from '../codec/tipset.ts'
import type { Mined } from '../indexer/transactions.ts'
import { CODE, LimitError, RpcError, type Signal, sleep } from '../support/index.ts'

/** A receipt takes two or three epochs of 30 s, and one more for each null round. */
const DEFAULT_TIMEOUT_MS = 180_000
const MAX_TIMEOUT_MS = 600_000
const CHECK_MS = 100
/** Where the head is not followed, as on Workers, each look at it is a request to the node. */
const ASK_MS = 2000

export interface Wait {
  timeoutMs: number | undefined
  signal: Signal | undefined
}

/** Sends a raw transaction and waits until it is executed, as EIP-7966 has it. */
export type SendAndWait = (raw: Uint8Array, wait: Wait) => Promise<Mined>

export function createWaitingSender(
  { head, translations, draining }: SendingChain,
  send: (raw: Uint8Array) => Promise<Hex>,
): SendAndWait {
  /** Only the blocks since it was sent can hold it, so no index is asked. */
  async function findSince(hash: Hex, firstHeight: number, view: View): Promise<Mined | undefined> {
    for (let height = view.latest.height; height >= firstHeight; height--) {
      const round = await view.at(height)
      if (isNullRound(round) || !(await translations.summaryOf(round)).hashes.includes(hash)) continue
      const execution = (await translations.of(round)).executions.find(({ transaction }) => transaction.hash === hash)
      if (execution) return { round, execution }
    }
    return undefined
  }

  return async (raw, { timeoutMs, signal }) => {
    const timeout = Math.min(timeoutMs || DEFAULT_TIMEOUT_MS, MAX_TIMEOUT_MS)
    let searched = await head.current()
    const firstHeight = searched.latest.height
    const hash = await send(raw)
    const sentAt = Date.now()
    const left = () => sentAt + timeout - Date.now()
    let askAt = sentAt + ASK_MS

    async function look() {
      let view = head.peek()
      if (!view && Date.now() >= askAt) {
        askAt = Date.now() + ASK_MS
        view = await head.refresh()
      }
      if (!view || view === searched) return undefined
      const mined = await findSince(hash, firstHeight, view)
      searched = view
      return mined
    }

    let isOver = false
    const isWanted = () => !isOver && left() > 0 && !signal?.aborted && !draining.aborted

    async function search() {
      while (isWanted()) {
        let pauseMs = CHECK_MS
        try {
          const mined = await look()
          if (mined) return mined
        } catch (error) {
          // The transaction is sent, so the client must get its hash whatever happens to the node.
          if (error instanceof LimitError) break
          pauseMs = ASK_MS
        }
        await sleep(Math.min(pauseMs, left()))
      }
      return undefined
    }

    /** Ends the wait on time, even while the node keeps a look waiting. */
    async function giveUp(): Promise<undefined> {
      while (isWanted()) await sleep(Math.min(CHECK_MS, left()))
    }

    const mined = await Promise.race([search(), giveUp()])
    isOver = true
    if (mined) return mined
    const waited = Math.min(timeout, Date.now() - sentAt)
    const message = `the transaction was added to the transaction pool but wasn't processed in ${waited} ms`
    throw new RpcError(CODE.receiptTimeout, message, { data: hash })
  }
}
