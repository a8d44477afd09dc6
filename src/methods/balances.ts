import { chunk } from 'es-toolkit'
import { z } from 'zod'
import { type Hex, quantity } from '../codec/bytes.ts'
import { blockHash } from '../codec/dialect.ts'
import type { Round } from '../codec/tipset.ts'
import { CODE, lookUpAll, RpcError } from '../support/index.ts'
import { MISSING_CAUSES, TRACED_CAUSES, TRANSACTION_CAUSES } from '../traces/balances.ts'
import { listOf } from './collections.ts'
import { type Context, method } from './method.ts'
import { BlockRef } from './params.ts'
import { AnyAddress, FilecoinAddress, spell } from './parties.ts'
import { Data20, Data32, Quantity } from './results.ts'

const ActorAddresses = z
  .object({ ethereumAddress: Data20, filecoinAddress: FilecoinAddress, id: z.string().nullable() })
  .meta({ id: 'ActorAddresses' })

const BalanceChanges = z
  .object({
    blockNumber: Quantity,
    blockHash: Data32,
    missing: z
      .array(z.enum(MISSING_CAUSES))
      .describe('The causes that cannot be seen here. Empty if the changes are complete'),
    changes: z.array(
      z.object({
        index: z.int().describe("Its position among all of the block's changes, whatever the filter"),
        cause: z.enum([...TRANSACTION_CAUSES, 'reward', ...TRACED_CAUSES]),
        from: ActorAddresses,
        to: ActorAddresses,
        value: Quantity,
        transactionHash: Data32.nullable(),
      }),
    ),
  })
  .meta({ id: 'BalanceChanges' })

const MAX_ADDRESSES = 10_000

const Addresses = z
  .preprocess(
    (given: string | string[] | null) => (typeof given === 'string' ? [given] : (given ?? [])),
    listOf(
      AnyAddress,
      'expected a list of addresses',
      z.maxLength(MAX_ADDRESSES, `expected at most ${MAX_ADDRESSES} addresses`),
    ),
  )
  .prefault([])

const LOOKUPS_AT_ONCE = 100

/** An address that has no actor after the block had no part in it. */
async function inEthereumForm(addresses: string[], round: Round, { chain, task }: Context) {
  const { prefix } = await chain.network()
  const found = new Set<Hex | undefined>()
  for (const some of chunk(addresses, LOOKUPS_AT_ONCE)) {
    const lookups = some.map((address) => chain.actors.ethereumAddress(prefix + address.slice(1), round))
    for (const address of await Promise.all(lookups)) found.add(address)
    await task.checkpoint()
  }
  return found
}

export const getBalanceChanges = method({
  name: 'filecoin_getBalanceChanges',
  summary:
    "Every movement of FIL in a block that took effect, or those of some addresses: transfers, fees, rewards and cron's.",
  params: { block: BlockRef.default('latest'), addresses: Addresses },
  result: BalanceChanges.nullable(),
  cost: 40,
  cachePerHead: true,
  async handle({ block, addresses }, context) {
    const { chain, traces, dialect, task } = context
    if (block === 'pending') throw new RpcError(CODE.invalidParams, 'the pending block has moved no FIL yet')
    const round = await chain.rounds.findBlock(block, dialect)
    if (!round) return null
    const [{ movements, missing }, wanted] = await Promise.all([
      traces.movements(round, task),
      inEthereumForm(addresses, round, context),
    ])
    const matches = movements
      .map((movement, index) => ({ index, ...movement }))
      .filter(({ from, to }) => !addresses.length || wanted.has(from) || wanted.has(to))
    const parties = matches.flatMap(({ from, to }) => [from, to])
    const spellings = await lookUpAll(parties, (party) => spell(chain, party, round))
    const addressesOf = (party: Hex) => spellings.get(party) as z.infer<typeof ActorAddresses>
    const changes = matches.map((match) => ({ ...match, from: addressesOf(match.from), to: addressesOf(match.to) }))
    return { blockNumber: quantity(round.height), blockHash: blockHash(round), missing, changes }
  },
})
