import { afterAll, describe, expect, test } from 'vitest'
import { readRecording } from '../../../src/cli/demo/recording.ts'
import { computeMessages, traceTipset } from '../../../src/filecoin/trace/reader.ts'
import { startServer } from '../../../src/node/server.ts'
import { clientOf, useGateway } from '../../support/gateway.ts'
import { type Json, scenario } from '../../support/recording.ts'

/** The recording has Lotus's price of a mined transaction, which is not the one that it paid, and no words for a failure. */
const UNRECORDED_FIELDS = ['gasPrice', 'revertReason']
const asRecorded = (json) =>
  JSON.parse(
    JSON.stringify(json, function (key, value) {
      return UNRECORDED_FIELDS.includes(key) || (key === 'error' && 'exitName' in this) ? undefined : value
    }),
  )

const NO_MESSAGES = { error: { code: -32603, message: 'Applying messages is not yet implemented.' } }

test('a StateCompute that takes no messages is asked for that once, and still traces', async () => {
  const intercept = (method: string, params: Json[]) =>
    method === 'Filecoin.StateCompute' && params[1].length ? NO_MESSAGES : undefined
  const { call, chain, node } = await useGateway({ node: { intercept }, settings: { indexWindow: 0 } })
  const { tipset } = await chain.rounds.get(scenario.blocks.tokens)
  const [{ message }] = await traceTipset(chain.node, tipset)
  node.takeCalls()
  for (const _ of [1, 2]) {
    await expect(computeMessages(chain.node, tipset, [message])).rejects.toMatchObject({ fault: 'unsupported' })
  }
  await call('trace_block', scenario.blocks.frames)
  const calls = node.takeCalls()
  expect(calls['Filecoin.StateCompute']).toBe(2)
  expect(calls).not.toHaveProperty(['Filecoin.StateReplay'])
})

describe('on what a real Forest answered', async () => {
  const read = (name) => readRecording(new URL(`../../../recording/forest/${name}.jsonl.br`, import.meta.url))
  const native = read('native')
  const UNRECORDED = '"error":{"code":-32099,"message":"not in the recording"}'
  const withoutLimit = (params: string) => params.replace(/"GasLimit":\d\d+/, '')
  const runs = new Map([...native.get('Filecoin.StateCall')].map(([params, run]) => [withoutLimit(params), run]))
  /** The trial of an estimate's limit gets the recorded run of the same message. */
  const recorded = (method, params) =>
    method === 'Filecoin.StateCall' ? runs.get(withoutLimit(params)) : native.get(method)?.get(params)
  const answer = ({ id, method, params }) =>
    `{"jsonrpc":"2.0","id":${JSON.stringify(id)},${recorded(method, JSON.stringify(params)) ?? UNRECORDED}}`
  async function fetch(_url, { body }) {
    const request = JSON.parse(body)
    return new Response(Array.isArray(request) ? `[${request.map(answer)}]` : answer(request))
  }
  const settings = { upstream: 'http://127.0.0.1:1/rpc/v1', upstreamQuota: 'none', indexWaitMs: 60_000 }
  const server = await startServer({ ...settings, port: 0, logLevel: 'silent', drainMs: 0 }, { fetch })
  afterAll(server.close)
  const { ask, call } = clientOf(`${server.url}/ethereum`)

  /** What the recording cannot answer, since it holds no actors and no run of the head. */
  const UNANSWERED = [/0x5a5046.*0x46/, /18bc","pending"/]
  /** Nor does it hold the node's own estimates of these, which so get an upper bound. */
  const BOUNDED = [/0x9b9bef43/, /"from":"0xcdcd.*0x46/]

  test.each([...read('eth')])('%s is as it is on Lotus', async (method, exchanges) => {
    for (const [params, recorded] of exchanges) {
      const [got, want] = [await ask(method, JSON.parse(params)), JSON.parse(`{${recorded}}`)]
      if (UNANSWERED.some((pattern) => pattern.test(params))) expect(got, params).toHaveProperty('error')
      else if (method === 'eth_estimateGas' && want.result) {
        // Forest counted up to 6% more gas for the same message.
        expect(got.result / want.result, params).toBeGreaterThan(0.93)
        expect(got.result / want.result, params).toBeLessThan(
          BOUNDED.some((pattern) => pattern.test(params)) ? 8 : 1.07,
        )
      } else expect(asRecorded(got), params).toEqual(asRecorded({ jsonrpc: '2.0', id: 1, ...want }))
    }
  })

  test('a failure to list its peers leaves the upstreams to count', async () => {
    expect(await call('net_peerCount')).toBe('0x1')
  })
})
