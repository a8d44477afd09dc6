import { z } from 'zod'
import { TAGS } from '../chain/resolver.ts'
import { fromHex, type Hex } from '../codec/bytes.ts'
import { type LogCriteria, TOPIC_KEYS } from '../codec/log.ts'
import { messageOf } from '../support/index.ts'

// What clients may send. Each schema's message says what was expected, and the dispatcher names the parameter.

const hexText = (pattern: RegExp, expected: string) =>
  z
    .string(expected)
    .regex(pattern, expected)
    .transform((text) => text.toLowerCase() as Hex)

export const Address = hexText(/^0[xX][0-9a-fA-F]{40}$/, 'expected an address: 0x and 40 hex digits').meta({
  id: 'Address',
})
export const Hash = hexText(/^0[xX][0-9a-fA-F]{64}$/, 'expected a hash: 0x and 64 hex digits').meta({ id: 'Hash' })

/** Text that one of the codec's readers accepts, with that reader's complaint otherwise. */
export const readBy = <T>(read: (text: string) => T, expected: string) =>
  z
    .string(expected)
    .max(200, expected)
    .transform((text, context) => {
      try {
        return read(text)
      } catch (error) {
        context.addIssue(messageOf(error))
        return z.NEVER
      }
    })

const BYTES = 'expected bytes: 0x and an even number of hex digits'
export const Bytes = z
  .string(BYTES)
  .regex(/^0[xX][0-9a-fA-F]*$/, { error: BYTES, abort: true })
  .refine((text) => text.length % 2 === 0, BYTES)
  .transform((text) => fromHex(text as Hex))
  .meta({ id: 'Bytes' })

const NUMBER = /^(0[xX][0-9a-fA-F]{1,80}|[0-9]{1,80})$/

/** Hex, with leading zeros or without, decimal text, or a JSON number that is exact. */
const unsigned = (bits: number, expected = `expected a whole number of up to ${bits} bits, such as "0x1a"`) =>
  z
    .union([z.string().regex(NUMBER, expected), z.int(expected).min(0, expected)], expected)
    .transform(BigInt)
    .refine((value) => BigInt.asUintN(bits, value) === value, expected)

export const Uint256 = unsigned(256).meta({ id: 'Uint256' })
export const Uint64 = unsigned(64).meta({ id: 'Uint64' })
/** An index or a count. Beyond 2^53 it is rounded, and out of every range all the same. */
export const Count = Uint64.transform(Number)

export const Switch = z.union([z.boolean(), z.stringbool()], 'expected true or false').meta({ type: 'boolean' })

/** An object's field that may be null or absent. */
export const optional = <T, Input>(schema: z.ZodType<T, Input>) =>
  schema.nullish().transform((value) => value ?? undefined)

/** An object that may hold fields we do not know, but not one of ours misspelt: ignoring that would change the answer. */
export function fields<Shape extends z.ZodRawShape>(shape: Shape, expected: string) {
  const simplify = (name: string) => name.toLowerCase().replaceAll('_', '')
  const known = new Map(Object.keys(shape).map((name) => [simplify(name), name]))
  return z.preprocess(
    (value, context) => {
      for (const name of typeof value === 'object' && value ? Object.keys(value) : []) {
        const meant = Object.hasOwn(shape, name) ? undefined : known.get(simplify(name))
        if (meant) context.addIssue({ code: 'custom', path: [name], message: `expected the spelling ${meant}` })
      }
      return value
    },
    z.object(shape, expected),
  )
}

const BLOCK = `expected a block number such as "0x1a", or one of ${TAGS.join(', ')}`

// One flat union with the commonest spellings first, since a union within it would write an error for each miss.
export const BlockNumber = z
  .union(
    [
      z.enum(TAGS),
      z
        .string()
        .regex(/^(0[xX]0{0,40}[0-9a-fA-F]{1,16}|[0-9]{1,20})$/, BLOCK)
        .transform(Number),
      z.int(BLOCK).min(0, BLOCK),
      z
        .string()
        .toLowerCase()
        .pipe(z.enum(TAGS))
        .meta({ enum: [...TAGS] }),
    ],
    BLOCK,
  )
  .meta({ id: 'BlockNumber' })

export const BlockHash = Hash.transform((hash) => ({ hash }))

const Absent = z.null().optional()

/** A number, a tag or a hash, bare or as EIP-1898's object. */
export const BlockRef = z
  .union(
    [
      BlockNumber,
      BlockHash,
      z.object({ blockNumber: BlockNumber, blockHash: Absent }).transform(({ blockNumber }) => blockNumber),
      z
        .object({ blockHash: Hash, blockNumber: Absent, requireCanonical: optional(Switch) })
        .transform(({ blockHash, requireCanonical = false }) => ({ hash: blockHash, requireCanonical })),
    ],
    `${BLOCK}, a block hash, or an object with either blockNumber or blockHash`,
  )
  .meta({ id: 'BlockRef' })

const MAX_CHOICES = 10_000

/** One value or a list of them, as a list. */
export const oneOrMany = <T, Input>(item: z.ZodType<T, Input>, noun: string) =>
  z
    .union(
      [z.array(item).max(MAX_CHOICES, `expected at most ${MAX_CHOICES} entries`), item.transform((one) => [one])],
      `expected ${noun} or a list of up to ${MAX_CHOICES} of them`,
    )
    .nullish()
    .transform((items): T[] => items ?? [])

/** As in Geth, a null among a topic's alternatives allows any value. */
const TopicChoices = oneOrMany(Hash.nullable(), 'null, a topic of 32 bytes').transform((choices) =>
  choices.every((choice) => choice !== null) ? choices : [],
)

const Topics = z
  .union(
    [z.array(TopicChoices).max(TOPIC_KEYS.length, 'expected at most 4 topics'), Hash.transform((topic) => [[topic]])],
    `expected a list of up to 4 entries, each null, a topic of 32 bytes, or a list of up to ${MAX_CHOICES} topics`,
  )
  .nullish()

export const LogFilter = fields(
  {
    fromBlock: optional(BlockNumber),
    toBlock: optional(BlockNumber),
    blockHash: optional(Hash),
    address: oneOrMany(Address, 'an address of 20 bytes'),
    topics: Topics,
  },
  'expected a filter object',
)
  .refine(
    ({ blockHash, fromBlock, toBlock }) => !blockHash || (fromBlock === undefined && toBlock === undefined),
    'cannot specify both blockHash and fromBlock/toBlock, choose one or the other',
  )
  .transform(({ address, topics, ...blocks }) => {
    const criteria: LogCriteria = { addresses: address, topics: topics ?? [] }
    return { ...blocks, criteria }
  })
  .meta({ id: 'LogFilter' })
