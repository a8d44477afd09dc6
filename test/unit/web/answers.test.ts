import { chunk } from 'es-toolkit'
import { expect, test } from 'vitest'
import { useSocket } from '../../support/follow.ts'
import { useGateway } from '../../support/gateway.ts'
import { departures, document, nameOf } from '../../support/openrpc.ts'
import { QUESTIONS, type Question } from '../../support/questions/openrpc.ts'
import { type Json, scenario } from '../../support/recording.ts'
import { watchPush } from '../../support/sending.ts'

/** The others are there only to say why they cannot be served. */
const ANSWERING = document.methods.filter(({ result }) => !result.schema.not).map(({ name }) => name)
const isNative = (name: string) => /^(Filecoin\.(?!Eth|FilecoinAddress)|xrpc\.)/.test(name)

const SUBSCRIBING: Question[] = [
  ['eth_subscribe', 'newPendingTransactions'],
  ['eth_unsubscribe', '0x1'],
]

test.each(['filecoin', 'ethereum'])('every method answers as the document says, in the %s dialect', async (dialect) => {
  const { intercept, pushed } = watchPush()
  const gateway = await useGateway({ head: scenario.blocks.transfers - 1, node: { intercept }, settings: { dialect } })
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

  for (const questions of chunk(QUESTIONS, 20)) await Promise.all(questions.map((question) => ask(...question)))

  const socket = await useSocket(gateway.url)
  for (const question of SUBSCRIBING) judge(question, await socket.ask(...question))

  expect(wrong.slice(0, 10)).toEqual([])
  expect(ANSWERING.filter((name) => !isNative(name) && !answered.has(name))).toEqual([])
})

test('every native method takes the parameters that the document names, and answers as it says', async () => {
  // The recording lacks most native methods, whose answers the gateway passes on unread.
  const recorded = /\.(Version|Chain(Head|GetTipSet|GetPath)\w*|StateGetNetworkParams|StateSearchMsg)$/
  let isAsking = false
  const intercept = (method: string) =>
    isAsking && (!recorded.test(method) || method.endsWith('Status')) ? { result: [] } : undefined
  const { url, call } = await useGateway({ head: scenario.blocks.transfers + 2, node: { intercept } })
  const { Cids: key, Height: height } = await call('Filecoin.ChainHead')
  const cid = { '/': scenario.transactions.transfer1559.cid }
  const message = { From: 't0100', To: 't0101' }
  const examples = {
    ...{ address: 't0100', sender: 't0100', height, epoch: height, limit: -1, confidence: 0, id: 'none' },
    ...{ tipset: key, key, from: key, to: key, start: key, cid, block: cid, root: cid, message: cid },
    ...{ filter: {}, spec: {}, sectors: [1], params: '', verified: true, allowReplaced: true },
  }
  const special = {
    'Filecoin.StateGetID': { tipset: { key } },
    'Filecoin.StateCall': { message },
  }
  const { ask } = await useSocket(url)
  isAsking = true

  const wrong: string[] = []
  for (const { name, params: declared } of document.methods.filter(({ name }) => isNative(name))) {
    const values = { ...examples, ...special[name] }
    const params = declared.map((param) => values[param.name] ?? 1)
    const { result, error } = await ask(name, ...params)
    wrong.push(...(error ? [`${name}: ${error.message}`] : departures(name, params, result)))
  }
  expect(wrong).toEqual([])
})
