import { expect } from 'vitest'
import { DIALECTS, type Dialect } from '../../../src/codec/dialect.ts'
import { sleep, span } from '../../../src/support/index.ts'
import type { Json } from '../recording.ts'
import { CONTRACTS, EVENTS } from '../synthetic-chain.ts'
import { blockHashes, idOf, logIds, type Wanted } from './truth.ts'
import type { Line, World } from './world.ts'

/** Runs until the world is over, and then gives the check of what it has built. */
export type Client = (world: World, tally: Tally) => Promise<() => Promise<void>>

export type Tally = Record<'added' | 'removed' | 'heads' | 'lost' | 'resubscribed', number>

const LOST = { code: -32000, message: expect.stringContaining('filter not found') }

const chooseLogs = ({ dice }: World): Wanted =>
  dice.pick([{}, { address: CONTRACTS.slice(0, 2) }, { topics: [EVENTS.slice(0, 1)] }])

/** Takes changes only in their right order: a removal undoes the last log, and no log comes twice. */
function apply(stack: string[], log: Json, tally: Tally) {
  tally[log.removed ? 'removed' : 'added']++
  if (log.removed) expect(stack.pop()).toBe(idOf(log))
  else expect(stack.push(idOf(log))).toBe(stack.indexOf(idOf(log)) + 1)
}

/** What eth_getLogs gives on each replica, and the chain's own account of it, must both equal `built`. */
async function expectLogs(world: World, dialect: Dialect, wanted: Wanted, built: string[]) {
  expect(built).toEqual(logIds(world.chain, dialect, wanted))
  const latest = world.chain.executed().at(-1)?.height ?? 0
  for (const replica of world.replicas) {
    const read = async (fromBlock: number, toBlock: number): Promise<string[]> => {
      const { result, error } = await replica.ask(dialect, 'eth_getLogs', { ...wanted, fromBlock, toBlock })
      if (error?.code !== -32005) return (result ?? expect.fail(error.message)).map(idOf)
      const middle = (fromBlock + toBlock) >> 1
      return (await Promise.all([read(fromBlock, middle), read(middle + 1, toBlock)])).flat()
    }
    expect(await read(0, latest)).toEqual(built)
  }
}

/** Polls a filter on any replica, `atOnce` times at once, and starts again if told that it is lost. */
async function poll(
  world: World,
  tally: Tally,
  create: (ask: Json) => Json,
  atOnce: number,
  take: (item: Json) => void,
) {
  const { dice, state, replicas } = world
  let filter: { id: string; flushes: number } | undefined
  let isDrained = false
  while (!state.isOver || !isDrained) {
    await sleep(dice.below(1200))
    if (!filter) {
      const { flushes } = state
      const { result } = await create(dice.pick(replicas).ask)
      filter = result && { id: result, flushes }
      continue
    }
    const { id, flushes } = filter
    const wasOver = state.isOver
    const polls = span(1, atOnce).map(() => dice.pick(replicas).ask('filecoin', 'eth_getFilterChanges', id))
    const answers = await Promise.all(polls)
    for (const { result = [] } of answers) for (const item of result) take(item)
    isDrained = wasOver && answers.every(({ result }) => result?.length === 0)
    const { error } = answers.find(({ error }) => error && error.code !== -32002) ?? {}
    if (!error) continue
    expect(error).toMatchObject(LOST)
    expect(state.flushes, 'a filter was lost though the store was not').toBeGreaterThan(flushes)
    tally.lost++
    filter = undefined
  }
}

export const logFilter: Client = async (world, tally) => {
  const [dialect, wanted] = [world.dice.pick(DIALECTS), chooseLogs(world)]
  let stack: string[] = []
  const create = (ask: Json) => {
    stack = []
    return ask(dialect, 'eth_newFilter', { ...wanted, fromBlock: 'earliest' })
  }
  await poll(world, tally, create, 1, (log) => apply(stack, log, tally))
  return () => expectLogs(world, dialect, wanted, stack)
}

/** Answers to concurrent polls come in any order, so this one keeps a balance for each log. */
export const racingLogFilter: Client = async (world, tally) => {
  const [dialect, wanted] = [world.dice.pick(DIALECTS), chooseLogs(world)]
  const balances = new Map<string, number>()
  const create = (ask: Json) => {
    balances.clear()
    return ask(dialect, 'eth_newFilter', { ...wanted, fromBlock: 1 })
  }
  await poll(world, tally, create, 3, (log) => {
    balances.set(idOf(log), (balances.get(idOf(log)) ?? 0) + (log.removed ? -1 : 1))
  })
  return async () => {
    const held = new Map([...balances].filter(([, balance]) => balance))
    expect(held).toEqual(new Map(logIds(world.chain, dialect, wanted).map((id) => [id, 1])))
  }
}

/** Starts from the chain as it is when it subscribes, and again whenever its socket drops. */
export const subscriber: Client = async (world, tally) => {
  const { dice, state, chain } = world
  const [dialect, wanted] = [dice.pick(DIALECTS), chooseLogs(world)]
  let [logs, blocks]: [string[], string[]] = [[], []]
  let line: Line | undefined
  const notices: Json[] = []

  function take({ params: { result } }: Json) {
    if (!result.parentHash) return apply(logs, result, tally)
    tally.heads++
    expect(blocks, 'a block was skipped').toContain(result.parentHash)
    blocks = [...blocks.slice(0, blocks.lastIndexOf(result.parentHash) + 1), result.hash]
  }

  async function subscribe(replica: World['replicas'][number]) {
    let answers: Json[] = []
    const onMessage = (message: Json) => {
      if (Array.isArray(message)) answers = message
      else notices.push(message)
    }
    const next: Line = { isOpen: true, isSettled: false, dialect, onMessage }
    replica.connect(next)
    const calls = [['logs', wanted], ['newHeads']].map((params, id) => ({ id, method: 'eth_subscribe', params }))
    await next.session?.receive(JSON.stringify(calls))
    if (answers.filter(({ result }) => result).length < calls.length) return replica.drop(next)
    tally.resubscribed += line ? 1 : 0
    line = Object.assign(next, { isSettled: true })
    logs = logIds(chain, dialect, wanted)
    blocks = blockHashes(chain, dialect)
  }

  while (!state.isOver || !line?.isOpen) {
    await sleep(200)
    for (const notice of notices.splice(0)) take(notice)
    const replica = dice.pick(world.replicas)
    if (!line?.isOpen) await world.whileStill(replica, () => subscribe(replica))
  }
  return async () => {
    for (const replica of world.replicas) await replica.tick()
    for (const notice of notices) take(notice)
    await expectLogs(world, dialect, wanted, logs)
    // After a head that went back, the client still has the blocks above it.
    const canonical = blockHashes(chain, dialect)
    expect(blocks.slice(0, canonical.length)).toEqual(canonical)
  }
}
