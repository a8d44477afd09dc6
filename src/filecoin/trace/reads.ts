import { z } from 'zod'
import type { Cid, TipsetKey } from '../../codec/cid.ts'
import { METHOD } from '../../codec/fvm.ts'
import type { Message } from '../../codec/message.ts'
import type { FilecoinNode } from '../node.ts'
import { Link, WireActor } from '../schemas.ts'
import { type ArrayReducers, DROP } from './json-stream.ts'
import { readResult } from './reader.ts'

/** What a message used of the state, in order. Only recent nodes name the blocks. */
export interface Reads {
  /** The f4 addresses of the actors that it called. */
  actors: string[]
  /** The blocks that those actors read, and that it did not make itself. */
  blocks: Cid[]
}

const WireFrame = z.object({
  Msg: z.object({ Method: z.unknown() }),
  InvokedActor: z.object({ State: WireActor }).nullish(),
  IpldOps: z.array(z.object({ Op: z.string(), Cid: Link })).nullish(),
  Subcalls: z.array(z.unknown()).nullish(),
})

const DROPPED: ArrayReducers = new Map(['GasCharges', 'Logs'].map((key) => [key, () => DROP]))

function readsOf(top: unknown): Reads {
  const [actors, read, written] = [new Set<string>(), new Set<Cid>(), new Set<Cid>()]
  const frames = [top]
  for (const frame of frames) {
    const { data } = WireFrame.safeParse(frame)
    const address = data?.InvokedActor?.State.delegatedAddress
    const isWanted = address !== undefined && data?.Msg.Method !== Number(METHOD.construct)
    if (isWanted) actors.add(address)
    for (const { Op, Cid } of data?.IpldOps ?? []) {
      if (Op === 'Put') written.add(Cid)
      else if (isWanted) read.add(Cid)
    }
    for (const subcall of data?.Subcalls ?? []) frames.push(subcall)
  }
  return { actors: [...actors], blocks: [...read].filter((cid) => !written.has(cid)) }
}

/** Runs a message as `callMessage` does. The answer is a hint, so a frame that cannot be read is left out. */
export const traceReads = (node: Pick<FilecoinNode, 'stream'>, message: Message, key: TipsetKey): Promise<Reads> =>
  node.stream('StateCall', [message, key], async (body) => {
    const result = (await readResult('StateCall', body, DROPPED)) as { ExecutionTrace?: unknown } | null | undefined
    return readsOf(result?.ExecutionTrace)
  })
