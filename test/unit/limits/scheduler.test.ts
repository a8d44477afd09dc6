import { setImmediate } from 'node:timers/promises'
import { mapAsync } from 'es-toolkit'
import { expect, test } from 'vitest'
import { createGateway } from '../../../src/index.ts'
import { TIP } from '../../../src/limits/index.ts'
import { deferred, span } from '../../../src/support/index.ts'

const LIGHT = JSON.stringify(span(1, 2).map((id) => ({ id, method: 'web3_clientVersion' })))
/** Reading it takes more than a turn of the event loop. */
const HEAVY = '{"id":1,"method":"web3_clientVersion"}'.padEnd(70_000)

/** A gateway whose event loop turns only when the test says so. */
function start() {
  let turn = deferred()
  const gateway = createGateway({ upstream: 'http://127.0.0.1:1' }, { runtime: { nextTurn: () => turn.promise } })
  const answered: string[] = []
  const ask = (client, body) =>
    void gateway.rpc.answer(body, { dialect: 'filecoin', client }).then(() => answered.push(client))
  /** Who has been answered in this turn. Then it begins the next. */
  async function endTurn() {
    await setImmediate()
    const ending = turn
    turn = deferred()
    ending.resolve()
    return answered.splice(0)
  }
  const takeTurns = (count) => mapAsync(span(1, count), endTurn, { concurrency: 1 })
  return { scheduler: gateway.services.chain.scheduler, ask, answered, takeTurns }
}

test("a light client is answered at once while another's heavy work queues, but only so often in a turn", async () => {
  const { ask, takeTurns } = start()
  for (const _ of span(1, 10)) ask('heavy', HEAVY)
  for (const _ of span(1, 100)) ask('light', LIGHT)
  const turns = await takeTurns(5)
  expect(new Set(turns[0])).toEqual(new Set(['light']))
  expect(turns[0].length).toBeLessThan(100)
  expect(turns.flat().filter((client) => client === 'light')).toHaveLength(100)
})

test('many light clients cannot make a turn endless', async () => {
  const { ask, takeTurns } = start()
  for (const client of span(1, 1000)) ask(String(client), LIGHT)
  const turns = await takeTurns(10)
  expect(turns[0].length).toBeLessThan(250)
  expect(turns.flat()).toHaveLength(1000)
})

test('clients take turns, however much each has sent', async () => {
  const { ask, takeTurns } = start()
  for (const client of 'aaaabc') ask(client, HEAVY)
  expect((await takeTurns(20)).flat().join('')).toMatch(/^(bc|cb)a{4}$/)
})

test('the tip goes first in each turn, and leaves room for clients', async () => {
  const { scheduler, ask, answered, takeTurns } = start()
  for (const client of 'abcd') ask(client, HEAVY)
  await setImmediate()
  for (const _ of span(1, 20)) void scheduler.pace(TIP, 60_000).then(() => answered.push('T'))
  const [, ...turns] = await takeTurns(11)
  expect(turns.map(([first]) => first).join('')).toBe('T'.repeat(10))
  expect(new Set(turns.flat())).toEqual(new Set('Tabcd'))
})
