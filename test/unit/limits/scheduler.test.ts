import { setImmediate } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { createGateway } from '../../../src/index.ts'
import { TIP } from '../../../src/limits/index.ts'
import { deferred, span } from '../../../src/support/index.ts'

const LIGHT = JSON.stringify(span(1, 2).map((id) => ({ id, method: 'web3_clientVersion' })))
/** Reading it takes more than a turn of the event loop. */
const HEAVY = '{"id":1,"method":"web3_clientVersion"}'.padEnd(70_000)

/** A gateway whose event loop has just been used up, and turns only when the test says so. */
async function startBusy() {
  let turn = deferred()
  const gateway = createGateway({ upstream: 'http://127.0.0.1:1' }, { runtime: { nextTurn: () => turn.promise } })
  const answered: string[] = []
  const ask = (client, body) =>
    gateway.rpc.answer(body, { dialect: 'filecoin', client }).then(() => answered.push(client))
  async function nextTurn() {
    const ending = turn
    turn = deferred()
    ending.resolve()
    await setImmediate()
  }
  await ask('first', HEAVY)
  answered.length = 0
  return { gateway, ask, answered, nextTurn }
}

test("a light client is answered at once while another's heavy work queues, but only so often in a turn", async () => {
  const { ask, answered, nextTurn } = await startBusy()
  for (const _ of span(1, 10)) void ask('heavy', HEAVY)
  await ask('light', LIGHT)
  for (const _ of span(1, 50)) void ask('light', LIGHT)
  await setImmediate()
  expect(new Set(answered)).toEqual(new Set(['light']))
  expect(answered.length).toBeLessThan(51)
  for (const _ of span(1, 4)) await nextTurn()
  expect(answered.filter((client) => client === 'light')).toHaveLength(51)
})

test('many light clients cannot make a turn endless', async () => {
  const { ask, answered, nextTurn } = await startBusy()
  for (const client of span(1, 200)) void ask(String(client), LIGHT)
  await setImmediate()
  expect(answered.length).toBeLessThanOrEqual(50)
  for (const _ of span(1, 4)) await nextTurn()
  expect(answered).toHaveLength(200)
})

test('the tip has every other turn, and clients share the rest however much each has sent', async () => {
  const { gateway, ask, answered, nextTurn } = await startBusy()
  for (const client of 'aaabc') void ask(client, HEAVY)
  await setImmediate()
  for (const _ of span(1, 2)) void gateway.services.chain.scheduler.pace(TIP, 60_000).then(() => answered.push('T'))
  const turns = []
  for (const _ of span(1, 20)) {
    await nextTurn()
    turns.push(answered.splice(0).join(''))
  }
  expect([turns.slice(0, 3), turns.slice(3).join('')]).toEqual([['T', '', 'T'], 'bcaaa'])
})
