import { once } from 'node:events'
import { expect, onTestFinished, test } from 'vitest'
import { WebSocket } from 'ws'
import { chunks } from '../../../src/support/index.ts'
import { useGateway } from '../../support/gateway.ts'
import { departures, document, nameOf } from '../../support/openrpc.ts'
import { QUESTIONS, type Question } from '../../support/questions/openrpc.ts'
import { type Json, scenario } from '../../support/recording.ts'
import { watchPush } from '../../support/sending.ts'

/** The others are there only to say why they cannot be served. */
const ANSWERING = document.methods.filter(({ result }) => !result.schema.not).map(({ name }) => name)

test.each(['filecoin', 'ethereum'])('every method answers as the document says, in the %s dialect', async (dialect) => {
  const { intercept, pushed } = watchPush()
  const gateway = await useGateway({ head: scenario.blocks.transfers - 1, node: { intercept }, settings: { dialect } })
  const socket = new WebSocket(gateway.url.replace('http', 'ws'))
  onTestFinished(() => socket.close())
  await once(socket, 'open')
  const answered = new Set<string | undefined>()
  const wrong: string[] = []

  function judge([method, ...params]: Question, { result, error }: Json) {
    if (error) return undefined
    answered.add(nameOf(method))
    wrong.push(...departures(method, params, result))
    return result
  }
  const ask = async (...question: Question) => judge(question, await gateway.ask(question[0], question.slice(1)))

  const receipt = ask('eth_sendRawTransactionSync', scenario.transactions.transferEip155.raw)
  await pushed
  await ask('eth_sendRawTransaction', scenario.transactions.transfer1559.raw)
  const filters = [
    await ask('eth_newFilter', {}),
    await ask('eth_newBlockFilter'),
    await ask('eth_newPendingTransactionFilter', true),
  ]
  await gateway.moveHead(scenario.blocks.head)
  await receipt
  await ask('eth_getFilterLogs', filters[0])
  for (const id of filters) await ask('eth_getFilterChanges', id)
  await ask('eth_uninstallFilter', filters[0])

  for (const questions of chunks(QUESTIONS, 20)) await Promise.all(questions.map((question) => ask(...question)))

  for (const [method, ...params] of [
    ['eth_subscribe', 'newPendingTransactions'],
    ['eth_unsubscribe', '0x1'],
  ]) {
    const answers: Json[] = []
    socket.on('message', (data) => answers.push(JSON.parse(String(data))))
    socket.send(JSON.stringify({ jsonrpc: '2.0', id: 1, method, params }))
    await expect.poll(() => answers.some(({ id }) => id)).toBe(true)
    judge(
      [method, ...params],
      answers.find(({ id }) => id),
    )
  }

  expect(wrong.slice(0, 10)).toEqual([])
  expect(ANSWERING.filter((name) => !answered.has(name))).toEqual([])
})
