import { expect, onTestFinished, vi } from 'vitest'
import { FINALITY } from '../../../src/chain/view.ts'
import { sleep, span } from '../../../src/support/index.ts'
import { createSyntheticChain } from '../synthetic-chain.ts'
import { logFilter, racingLogFilter, subscriber, type Tally } from './clients.ts'
import { onFastClock } from './clock.ts'
import { createDice, type Dice } from './dice.ts'
import { reader } from './reader.ts'
import { createWorld, type SharedStorage, type World } from './world.ts'

const MOVES = 16
/** One seed in so many has a re-org as deep as finality, which is slow to play. */
const DEEP_EVERY = 50
/** Longer than any cut, and than the epoch for which a head that went back may be taken for one that lags. */
const CALM_MS = 3000

export type Events = Record<string, number>

const sparse = (dice: Dice) => ({ nulls: 0, transactions: dice.chance(0.1) ? 1 : 0 })

function createMoves({ chain, dice }: World) {
  const growth = () => ({ nulls: dice.chance(0.25) ? 1 + dice.below(3) : 0, transactions: dice.below(4) })
  const below = (depth: number) => chain.at(Math.max(2, chain.head().height - depth))
  const earlierHeads = [chain.head()]
  const moves = {
    extension: () => chain.extend(growth()),
    burst: () => span(0, dice.below(20)).map(() => chain.extend(growth())),
    gainedBlock: () => chain.widen(dice.below(3)),
    wentBack: () => chain.setHead(below(1 + dice.below(4))),
    reorg: () => chain.fork(below(1 + dice.below(6)), span(0, dice.below(6)).map(growth)),
    oldBranch: () => chain.setHead(dice.pick(earlierHeads)),
    deepReorg: () =>
      chain.fork(
        below(FINALITY),
        span(0, FINALITY).map(() => sparse(dice)),
      ),
  }
  return (name: keyof typeof moves) => {
    moves[name]()
    earlierHeads.push(chain.head())
  }
}

function createFaults({ replicas, dice, storage, state }: World, stopping: Promise<void>[]) {
  return {
    restart: () => stopping.push(dice.pick(replicas).restart(false)),
    hibernation: () => stopping.push(dice.pick(replicas).restart(true)),
    nodeCut: () => dice.pick(replicas).cutFromNode(dice.below(3000)),
    socketDrop() {
      const replica = dice.pick(replicas)
      for (const line of replica.lines) replica.drop(line)
    },
    async flush() {
      // Counted on both sides, for a filter that is being made meanwhile.
      state.flushes++
      await storage.flush()
      state.flushes++
    },
  }
}

async function storm(world: World, isDeep: boolean, events: Events, stopping: Promise<void>[]) {
  const { dice, state } = world
  const [move, faults] = [createMoves(world), createFaults(world, stopping)]
  const usual = ['extension', 'extension', 'extension', 'burst', 'gainedBlock', 'wentBack', 'reorg', 'reorg'] as const
  const note = <Name extends string>(name: Name) => {
    events[name] = (events[name] ?? 0) + 1
    return name
  }
  for (const turn of span(1, MOVES)) {
    await sleep(dice.pick([0, 20, 300, 1000]))
    while (state.holds) await sleep(50)
    move(
      note(isDeep && turn === MOVES - 5 ? 'deepReorg' : dice.pick(isDeep ? usual : [...usual, 'oldBranch' as const])),
    )
    await sleep(dice.below(100))
    if (dice.chance(isDeep ? 0.15 : 0.3))
      await faults[note(dice.pick(Object.keys(faults) as (keyof typeof faults)[]))]()
  }
  await sleep(CALM_MS)
  for (const replica of world.replicas) while (!(await replica.seeHead())) await sleep(500)
  await sleep(CALM_MS)
  state.isOver = true
}

async function play(seed: number, dice: Dice, storage: SharedStorage): Promise<Events> {
  const isDeep = seed % DEEP_EVERY === 0
  const chain = createSyntheticChain({ epochs: 8, transactions: 1, logs: 2, nullEvery: 5, blockDelay: 2 })
  if (isDeep) for (const _ of span(1, FINALITY)) chain.extend(sparse(dice))
  const world = createWorld(chain, storage, dice, { maxLogs: dice.pick([isDeep ? 100 : 7, 10_000]) })
  const tally: Tally = { added: 0, removed: 0, heads: 0, lost: 0, resubscribed: 0 }
  const [events, stopping]: [Events, Promise<void>[]] = [{}, []]
  try {
    const clients = [logFilter, racingLogFilter, subscriber, subscriber, reader].map((client) => client(world, tally))
    const [checks] = await Promise.all([Promise.all(clients), storm(world, isDeep, events, stopping)])
    for (const check of checks) await check()
    expect(world.internalErrors).toEqual([])
  } finally {
    world.state.isOver = true
    await Promise.all([...stopping, ...world.replicas.map((replica) => replica.stop())])
  }
  return { ...events, ...tally }
}

/** Plays one seed, and gives the count of each thing that happened. */
export function simulate(seed: number, storageFor: (dice: Dice) => SharedStorage, isWaitingOutside?: () => boolean) {
  const dice = createDice(seed)
  const random = vi.spyOn(Math, 'random').mockImplementation(dice.fraction)
  onTestFinished(() => random.mockRestore())
  return onFastClock(() => play(seed, dice, storageFor(dice)), isWaitingOutside)
}
