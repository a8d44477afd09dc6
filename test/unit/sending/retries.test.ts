import { describe, expect, test } from 'vitest'
import { useGateway } from '../../support/gateway.ts'
import { scenario } from '../../support/recording.ts'
import { isPush, nodeError } from '../../support/sending.ts'

const { raw, hash } = scenario.transactions.transfer1559
const { transfers } = scenario.blocks

interface Mishap {
  /** Whether a push whose answer is lost reaches the node. */
  arrives: boolean
  lostAnswers: number
  /** The node's head once an answer has been lost. */
  headMovesTo?: number
  /** What the node says to any push after the first. */
  laterAnswer?: string
}

async function sendThrough({ arrives, lostAnswers, headMovesTo, laterAnswer }: Mishap) {
  const sent: string[] = []
  const gateway = await useGateway({
    head: transfers - 1,
    node: {
      intercept: (method) => (isPush(method) && sent.length > 1 && laterAnswer ? nodeError(laterAnswer) : undefined),
    },
    runtime: {
      async fetch(url, init) {
        const body = String(init.body)
        if (!body.includes('MpoolPush')) return fetch(url, init)
        if (sent.push(JSON.stringify([JSON.parse(body)].flat()[0].params)) > lostAnswers) return fetch(url, init)
        if (arrives) await (await fetch(url, init)).text()
        if (headMovesTo) gateway.node.setHead(headMovesTo)
        throw new TypeError('fetch failed', { cause: { code: 'ECONNRESET' } })
      },
    },
  })
  return { response: await gateway.ask('eth_sendRawTransaction', [raw]), sent }
}

describe('a push whose answer is lost', () => {
  test.each<[string, Mishap]>([
    ['never arrived', { arrives: false, lostAnswers: 1 }],
    ['is in the pool', { arrives: true, lostAnswers: 1, laterAnswer: 'message with nonce already exists' }],
    ['has entered the head', { arrives: true, lostAnswers: 1, headMovesTo: transfers }],
    ['has been executed', { arrives: true, lostAnswers: 1, headMovesTo: transfers + 1 }],
    ['is in the pool though no answer ever comes', { arrives: true, lostAnswers: Number.POSITIVE_INFINITY }],
  ])('succeeds, with the same message each time, if it %s', async (_, mishap) => {
    const { response, sent } = await sendThrough(mishap)
    expect(response).toMatchObject({ result: hash })
    expect(sent.length).toBeGreaterThan(1)
    expect(new Set(sent).size).toBe(1)
  })

  test('is in doubt, and not refused, if no answer comes and it cannot be found', async () => {
    const { response } = await sendThrough({ arrives: false, lostAnswers: Number.POSITIVE_INFINITY })
    expect(response.error).toEqual({ code: -32002, message: expect.stringMatching(`may or may not .* ${hash}`) })
  })

  test('is refused if another transaction has taken its nonce', async () => {
    const { response } = await sendThrough({ arrives: false, lostAnswers: 1, laterAnswer: 'message nonce too low' })
    expect(response.error).toEqual({ code: -32000, message: 'nonce too low: tx nonce 0; message nonce too low' })
  })
})
