import { exchanges, type RpcResponse } from '../recording.ts'
import { type Group, groupOf, rightAnswer } from './judge.ts'
import { difference } from './pattern.ts'

export type { Group }

/** Sends one request, by whatever way, and resolves to the JSON-RPC response object. */
export type Ask = (method: string, params: unknown[]) => Promise<RpcResponse>

/** Asks every recorded question of the given groups, and lists the answers that are not Lotus's own as corrected. */
export async function check(
  ask: Ask,
  { groups, canExecuteHead = true }: { groups?: Group[]; canExecuteHead?: boolean } = {},
) {
  const wrong: { group: Group; method: string; params: unknown[]; why: string }[] = []
  let total = 0
  for (const { method, params, response } of exchanges()) {
    const group = groupOf(method, params, response)
    if (groups && !groups.includes(group)) continue
    total++
    const answer = await ask(method, params)
    const isRefused = params.includes('pending') && /needs the node's StateCompute/.test(answer.error?.message ?? '')
    if (isRefused && !canExecuteHead) continue
    const why = difference(answer, rightAnswer(method, params, response))
    if (why)
      wrong.push({ group, method, params, why: answer.error ? `${why} (${answer.error.message.slice(0, 80)})` : why })
  }
  return { total, wrong }
}
