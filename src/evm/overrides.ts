import { ZERO_HASH } from '../codec/block.ts'
import type { Hex } from '../codec/bytes.ts'
import { CODE, RpcError } from '../support/index.ts'
import { type Account, emptyStorage, withCode } from './account.ts'
import type { Budget } from './budget.ts'
import type { BlockEnvironment } from './environment.ts'
import { isPrecompileAddress } from './precompiles/index.ts'
import type { JournaledState } from './state.ts'

type Slots = ReadonlyMap<bigint, bigint>

export interface AccountOverride {
  balance?: bigint | undefined
  nonce?: bigint | undefined
  code?: Uint8Array | undefined
  /** All of its storage. */
  state?: Slots | undefined
  stateDiff?: Slots | undefined
  movePrecompileToAddress?: Hex | undefined
}

export type StateOverrides = ReadonlyMap<Hex, AccountOverride>

export interface BlockOverrides {
  number?: bigint | undefined
  time?: bigint | undefined
  gasLimit?: bigint | undefined
  feeRecipient?: Hex | undefined
  prevRandao?: bigint | undefined
  baseFeePerGas?: bigint | undefined
}

export interface Overrides {
  state?: StateOverrides | undefined
  block?: BlockOverrides | undefined
}

export const setsAnything = (fields: object): boolean => Object.values(fields).some((value) => value !== undefined)

export const hasOverrides = ({ state, block }: Overrides): boolean =>
  [block ?? {}, ...(state?.values() ?? [])].some(setsAnything)

/** Blocks between the real one and an overridden number do not exist, and have the hash 0. */
export function overrideBlock(block: BlockEnvironment, overrides: BlockOverrides | undefined): BlockEnvironment {
  if (!overrides) return block
  const { number, time, gasLimit, feeRecipient, prevRandao, baseFeePerGas } = overrides
  return {
    ...block,
    number: number ?? block.number,
    timestamp: time ?? block.timestamp,
    gasLimit: gasLimit ?? block.gasLimit,
    coinbase: feeRecipient ?? block.coinbase,
    baseFee: baseFeePerGas ?? block.baseFee,
    prevRandao: prevRandao === undefined ? block.prevRandao : async () => prevRandao,
    hashAt: async (height) => (height > block.number ? ZERO_HASH : block.hashAt(height)),
  }
}

/** In the budget's units. */
const WORK = { account: 300, slot: 50, codeByte: 0.2 }

export async function overrideState(state: JournaledState, budget: Budget, overrides: StateOverrides): Promise<void> {
  const changed = [...overrides].filter(([, override]) => setsAnything(override))
  const loading: Promise<AccountOverride & { account: Account }>[] = []
  // Past the limit on reads, each further account would only add an error.
  let hasFailed = false
  for (const [name, override] of changed) {
    if (hasFailed) break
    const load = state.load(name).then((account) => ({ ...override, account }))
    load.catch(() => {
      hasFailed = true
    })
    loading.push(load)
    await budget.pause(WORK.account)
  }
  for (const { account, balance, nonce, code, state: storage, stateDiff } of await Promise.all(loading)) {
    const { address } = account
    if (account.kind === 'absent') state.update(address, { kind: 'placeholder' })
    if (balance !== undefined) state.update(address, { balance })
    if (nonce !== undefined) state.update(address, { nonce })
    if (code) state.update(address, { ...withCode(code), kind: code.length ? 'contract' : 'placeholder' })
    if (storage) state.update(address, emptyStorage())
    await budget.pause(WORK.account + (code?.length ?? 0) * WORK.codeByte)
    for (const [slot, value] of storage ?? stateDiff ?? []) {
      state.store(address, slot, value)
      await budget.pause(WORK.slot)
    }
  }
  state.commit()
}

/** As in Geth, code or a move takes a precompile from its address. */
export function precompileMoves(overrides: StateOverrides): Map<Hex, Hex | undefined> {
  const moved = new Map<Hex, Hex | undefined>()
  const refuse = (reason: string) => new RpcError(CODE.invalidInput, reason)
  for (const [address, { code, movePrecompileToAddress: target }] of overrides) {
    if (code || target) moved.set(address, undefined)
    if (!target) continue
    if (!isPrecompileAddress(address)) throw refuse(`account ${address} is not a precompile`)
    if (overrides.has(target) || moved.has(target)) throw refuse(`account ${target} is already overridden`)
    moved.set(target, address)
  }
  return moved
}
