import { z } from 'zod'
import { toCallError } from '../calls/errors.ts'
import { SIMULATION_CODE } from '../calls/simulation/plan.ts'
import { ZERO_ADDRESS } from '../codec/address.ts'
import { type Hex, toHex, word } from '../codec/bytes.ts'
import { checkpointOutput } from '../evm/outcome.ts'
import { SMALL_STEP_BYTES } from '../limits/index.ts'
import { RpcError } from '../support/index.ts'
import { BlockOverrides, blockOf, CallRequest, checkChainId, StateOverrides } from './call-params.ts'
import { listOf, mapOf } from './collections.ts'
import { method } from './method.ts'
import { Address, BlockRef, optional, Switch, Uint256 } from './params.ts'
import { Block, Data, Data32, Log, Quantity } from './results.ts'

const MAX_SLOTS = 1024
/** What the lookup of a slot takes while it waits for the node. */
const BYTES_PER_LOOKUP = 1000

const block = BlockRef.default('latest')

export const call = method({
  name: 'eth_call',
  aliases: ['Filecoin.EthCall'],
  summary: "Runs a call or a constructor on a block's state and keeps no change. Gas and fee fields are ignored.",
  params: {
    transaction: CallRequest,
    block,
    stateOverrides: StateOverrides.optional(),
    blockOverrides: BlockOverrides.optional(),
  },
  result: Data,
  cost: 5,
  cachePerHead: { when: ({ stateOverrides }) => !stateOverrides },
  async handle({ transaction, block, stateOverrides, blockOverrides }, { chain, calls, dialect, task }) {
    if (transaction.chainId !== undefined) checkChainId(transaction, await chain.network())
    const round = blockOf(await chain.rounds.get(block), dialect)
    const outcome = await calls.call({
      call: transaction,
      round,
      overrides: { state: stateOverrides, block: blockOverrides },
      task,
    })
    await checkpointOutput(task, outcome)
    if (outcome.exitCode) throw toCallError(outcome)
    return toHex(outcome.output)
  },
})

const BlockStateCall = z.strictObject(
  {
    blockOverrides: optional(BlockOverrides),
    stateOverrides: optional(StateOverrides),
    calls: optional(listOf(CallRequest, 'expected a list of calls')),
  },
  'expected an object with only blockOverrides, stateOverrides and calls',
)

const Simulation = z
  .object(
    {
      blockStateCalls: listOf(BlockStateCall, 'expected a list of blocks', z.minLength(1, 'empty input')),
      traceTransfers: optional(Switch),
      validation: optional(Switch),
      returnFullTransactions: optional(Switch),
    },
    'expected an object with blockStateCalls',
  )
  .meta({ examples: [{ blockStateCalls: [{ calls: [{ to: ZERO_ADDRESS }] }] }] })

const CallResult = z.object({
  status: Quantity,
  returnData: Data,
  gasUsed: Quantity,
  maxUsedGas: Quantity,
  logs: z.array(Log),
  error: z.object({ code: z.int(), message: z.string(), data: Data.optional() }).optional(),
})

export const simulateV1 = method({
  name: 'eth_simulateV1',
  summary: "Runs blocks of calls, each on the state that the last one left. Its gas is Filecoin's.",
  params: { simulation: Simulation, block },
  result: z.array(Block.extend({ calls: z.array(CallResult) })),
  cost: 20,
  async handle({ simulation, block }, { chain, calls, dialect, task }) {
    return calls.simulate(simulation, blockOf(await chain.rounds.get(block), dialect), task)
  },
})

const SlotLists = mapOf(
  Address,
  listOf(Uint256, 'expected a list of slots'),
  'expected an object of addresses and their slots',
)

const countSlots = (lists: Map<Hex, bigint[]>) => [...lists.values()].reduce((sum, { length }) => sum + length, 0)

export const getStorageValues = method({
  name: 'eth_getStorageValues',
  summary: `Up to ${MAX_SLOTS} slots of several contracts' storage.`,
  params: { slots: SlotLists.refine(countSlots, 'empty request'), block },
  result: z.record(z.string(), z.array(Data32)),
  cost: 10,
  cachePerHead: true,
  async handle({ slots, block }, { chain, task }) {
    const count = countSlots(slots)
    if (count > MAX_SLOTS) throw new RpcError(SIMULATION_CODE.tooMuch, `too many slots (max ${MAX_SLOTS})`)
    const state = await chain.stateAt(block)
    const bytes = count * BYTES_PER_LOOKUP
    if (bytes > SMALL_STEP_BYTES) await task.checkpoint(bytes)
    const read = async ([address, list]: [Hex, bigint[]]) =>
      [address, (await Promise.all(list.map((slot) => state.storage(address, slot)))).map(word)] as const
    return Object.fromEntries(await Promise.all([...slots].map(read)))
  },
})
