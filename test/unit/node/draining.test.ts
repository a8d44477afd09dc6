import { Agent, request } from 'node:http'
import { expect, test } from 'vitest'
import { span } from '../../../src/support/index.ts'
import { useSocket } from '../../support/follow.ts'
import { useGateway } from '../../support/gateway.ts'
import { scenario } from '../../support/recording.ts'
import { watchPush } from '../../support/sending.ts'

const settings = { drainMs: 60_000 }

test('a busy connection is told to close with its last answer, and is not reset', async () => {
  const { url, close } = await useGateway({ settings })
  const ask = (agent) =>
    new Promise((resolve) =>
      request(url, { method: 'POST', agent }, (answer) =>
        answer.resume().on('end', () => resolve(answer.headers.connection)),
      )
        .on('error', ({ code }) => resolve(code))
        .end('{"id":1,"method":"eth_chainId"}'),
    )
  async function keepAsking(agent) {
    let outcome = 'keep-alive'
    while (outcome === 'keep-alive') outcome = await ask(agent)
    return outcome
  }
  const agents = span(1, 20).map(() => new Agent({ keepAlive: true }))
  await Promise.all(agents.map(ask))
  const [outcomes] = await Promise.all([Promise.all(agents.map(keepAsking)), close()])
  expect(outcomes).toEqual(Array(20).fill('close'))
})

test.each(['HTTP', 'a WebSocket'])('a client that waits for its receipt over %s gets its hash', async (way) => {
  const { raw, hash } = scenario.transactions.transfer1559
  const { intercept, pushed } = watchPush()
  const { url, ask, close } = await useGateway({ head: scenario.blocks.transfers - 1, node: { intercept }, settings })
  const method = 'eth_sendRawTransactionSync'
  const answer = way === 'HTTP' ? ask(method, [raw]) : (await useSocket(url)).ask(method, raw)
  await pushed
  await close()
  expect((await answer).error).toMatchObject({ code: 4, data: hash })
})
