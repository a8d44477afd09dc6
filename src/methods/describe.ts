import { z } from 'zod'
import { revertReason } from '../calls/errors.ts'
import type { Chain } from '../chain/index.ts'
import { methodName } from '../codec/actor-methods.ts'
import { type Hex, quantity, toHex } from '../codec/bytes.ts'
import { cborToJson, unwrapPayload } from '../codec/cbor.ts'
import type { Cid } from '../codec/cid.ts'
import { EXIT, EXIT_TEXT, FIRST_ACTOR_EXIT, METHOD } from '../codec/fvm.ts'
import { decodeMessage, isDeployment, type Message } from '../codec/message.ts'
import { feesPaid, type MessageReceipt } from '../codec/receipt.ts'
import type { Round } from '../codec/tipset.ts'
import { NodeError } from '../filecoin/index.ts'
import type { Mined } from '../indexer/transactions.ts'
import { SELECTOR_LENGTH } from '../traces/call-frame.ts'
import { method } from './method.ts'
import { Hash } from './params.ts'
import { AnyAddress, FilecoinAddress, spell } from './parties.ts'
import { Data, Data20, Data32, Quantity } from './results.ts'

export const Party = z
  .object({
    address: z.string().describe('As the message spells it'),
    id: z.string().nullable().describe('Null while the address has no actor'),
    kind: z.string().nullable().describe('Such as account, ethaccount, evm, multisig or storageminer'),
    ethereumAddress: Data20.nullable(),
  })
  .meta({ id: 'Party' })

export const Payload = z
  .object({
    raw: Data,
    decodedBy: z.enum(['node', 'cbor']).nullable().describe('Null if it is empty or cannot be decoded'),
    decoded: z.unknown(),
  })
  .meta({ id: 'Payload' })

const DescribedReceipt = z.object({
  blockNumber: Quantity,
  exitCode: z.int(),
  exitName: z.string().nullable(),
  error: z.string().nullable().describe('Why it failed, in words'),
  revertReason: z.string().nullable().describe("A revert's text or panic, or the selector of its custom error"),
  result: Payload,
  gasUsed: Quantity,
  fee: z.object({ baseFeeBurn: Quantity, overestimationBurn: Quantity, tip: Quantity, total: Quantity }),
})

export const Description = z
  .object({
    hash: Data32,
    cid: z.string(),
    from: Party,
    to: Party,
    value: Quantity,
    method: Quantity,
    methodName: z.string().nullable(),
    params: Payload,
    receipt: DescribedReceipt.nullable().describe('Null while it is pending'),
  })
  .meta({ id: 'TransactionDescription' })

const AddressDescription = z
  .object({
    ethereumAddress: Data20.nullable().describe('Null for an f1, f2 or f3 address without an actor'),
    filecoinAddress: FilecoinAddress,
    id: Party.shape.id,
    kind: Party.shape.kind,
    balance: Quantity,
  })
  .meta({ id: 'AddressDescription' })

export type AddressDescription = z.infer<typeof AddressDescription>
export type Party = z.infer<typeof Party>
export type Payload = z.infer<typeof Payload>
export type Description = z.infer<typeof Description>

/** The selector of Solidity's `Panic(uint256)`. */
const PANIC = '0x4e487b71'

async function readMessage({ readObject, network }: Chain, cid: Cid) {
  const signed = decodeMessage(await readObject(cid), (await network()).prefix)
  if (!signed) throw new Error(`${cid} is no message`)
  return { cid, message: signed.message }
}

async function describeParty({ actors, network }: Chain, address: string, round: Round) {
  const [{ prefix }, id, actor, ethereumAddress] = await Promise.all([
    network(),
    actors.idOf(address, round),
    actors.get(address, round),
    actors.ethereumAddress(address, round),
  ])
  return {
    address: prefix + address.slice(1),
    id: actor ? `${prefix}0${id}` : null,
    kind: actor ? await actors.kindOf(actor.code, round) : null,
    ethereumAddress: ethereumAddress ?? null,
  }
}

function asCbor(bytes: Uint8Array): Payload {
  const decoded = cborToJson(bytes)
  return { raw: toHex(bytes), decodedBy: decoded === undefined ? null : 'cbor', decoded: decoded ?? null }
}

/** Only the node knows the names of fields. Calldata has none, and the node would give it in base64. */
async function describeParams({ node }: Chain, message: Message, round: Round) {
  const plain = asCbor(message.params)
  const hasNoFields =
    message.method === METHOD.send || message.method === METHOD.evm.invokeContract || isDeployment(message)
  if (!plain.decodedBy || hasNoFields) return plain
  try {
    const decoded = await node.call('StateDecodeParams', message, round.child.key)
    return decoded === undefined ? plain : { ...plain, decodedBy: 'node' as const, decoded }
  } catch (error) {
    if (error instanceof NodeError) return plain
    throw error
  }
}

const runsContracts = (kind: string | null) => kind === 'evm' || kind === 'eam'

/** Above 32 each actor has codes of its own, and only those of contracts are known here. */
function exitName(exitCode: number, kind: string | null): string | null {
  const { name, geth } = EXIT_TEXT[exitCode] ?? {}
  if (exitCode === EXIT.ok) return 'Ok'
  return name ?? (runsContracts(kind) ? (geth ?? null) : null)
}

function explain(exitCode: number, kind: string | null): string {
  const { call, geth } = EXIT_TEXT[exitCode] ?? {}
  const words = exitCode < FIRST_ACTOR_EXIT || runsContracts(kind) ? (call ?? geth) : undefined
  // Filecoin's names are words too: ErrInsufficientFunds.
  const name = EXIT_TEXT[exitCode]?.name?.replace(/^(Sys)?(Err)?/, '')
  return words ?? name?.replace(/\B[A-Z]/g, ' $&').toLowerCase() ?? `exit code ${exitCode}`
}

function reasonIn(data: Hex): string | null {
  const reason = revertReason(data)
  if (reason === undefined)
    return data.length < SELECTOR_LENGTH ? null : `custom error ${data.slice(0, SELECTOR_LENGTH)}`
  return data.startsWith(PANIC) ? `panic: ${reason}` : reason
}

async function describeOutcome(chain: Chain, { round, execution }: Mined, kind: string | null) {
  const { transaction, exitCode, gasUsed } = execution
  const { returned } = (await chain.receipts.of(round))[Number(transaction.transactionIndex)] as MessageReceipt
  const { baseFeeBurn, overestimationBurn, tip, total } = feesPaid(execution, BigInt(round.tipset.baseFee))
  const hasReverted = exitCode === EXIT.reverted && runsContracts(kind)
  return {
    blockNumber: transaction.blockNumber,
    exitCode,
    exitName: exitName(exitCode, kind),
    error: exitCode ? explain(exitCode, kind) : null,
    revertReason: hasReverted ? reasonIn(toHex(unwrapPayload(returned) ?? returned)) : null,
    result: asCbor(returned),
    gasUsed,
    fee: {
      baseFeeBurn: quantity(baseFeeBurn),
      overestimationBurn: quantity(overestimationBurn),
      tip: quantity(tip),
      total: quantity(total),
    },
  }
}

export const describeTransaction = method({
  name: 'filecoin_describeTransaction',
  summary: "A transaction in Filecoin's terms: its CID, parties, method, parameters, result and fee.",
  params: { hash: Hash },
  result: Description.nullable(),
  cost: 5,
  async handle({ hash }, { chain, index }) {
    const found = await index.findTransaction(hash)
    if (!found) return null
    const mined = 'waiting' in found ? undefined : found
    const { cid, message } = 'waiting' in found ? found.waiting : await readMessage(chain, found.execution.cid)
    const round = mined?.round ?? (await chain.head.current()).latest
    const [from, to, params] = await Promise.all([
      describeParty(chain, message.from, round),
      describeParty(chain, message.to, round),
      describeParams(chain, message, round),
    ])
    return {
      hash,
      cid,
      from,
      to,
      value: quantity(message.value),
      method: quantity(message.method),
      methodName: methodName(to.kind ?? undefined, message.method) ?? null,
      params,
      receipt: mined ? await describeOutcome(chain, mined, to.kind) : null,
    }
  },
})

export const describeAddress = method({
  name: 'filecoin_describeAddress',
  summary: "An address in every spelling, with its actor's kind and balance. A wrong checksum is refused.",
  params: { address: AnyAddress.meta({ examples: ['f099'] }) },
  result: AddressDescription,
  cost: 3,
  cachePerHead: true,
  async handle({ address: given }, { chain }) {
    const [{ latest: round }, { prefix }] = await Promise.all([chain.head.current(), chain.network()])
    const { address, id, kind, ethereumAddress } = await describeParty(chain, prefix + given.slice(1), round)
    const [actor, spelled] = await Promise.all([
      chain.actors.get(address, round),
      ethereumAddress && spell(chain, ethereumAddress, round),
    ])
    const filecoinAddress = spelled?.filecoinAddress ?? address
    return { ethereumAddress, filecoinAddress, id, kind, balance: quantity(actor?.balance ?? 0n) }
  },
})
