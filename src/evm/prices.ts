import { LAST_KNOWN_VERSION, SINCE } from '../codec/network-versions.ts'

/**
 * About the most that the FVM charges, in Filecoin gas, beyond the fixed price of each instruction. Both kinds are
 * measured, on the dearest network version, and test/live/agreement/gas-search.ts looks for programs that cost more.
 */
export const FVM_GAS = {
  /** Storing the message, and its result. */
  message: 2_000_000,
  perMessageByte: 1400,
  /** Finding an actor by its address. */
  lookUp: 550_000,
  /** Handing a call's input over, or its output back. */
  send: 50_000,
  perCopiedByte: 24,
  transfer: 1_000_000,
  newActor: 3_400_000,
  /** Starting an actor's Wasm. */
  invocation: 650_000,
  /** Loading a contract's state and code. */
  contract: 600_000,
  perCodeByte: 150,
  /** Loading the roots of a contract's two tries. */
  stateRead: 1_200_000,
  stateWrite: 1_600_000,
  /** A node of either trie. */
  nodeVisit: 3500,
  nodeRead: 330_000,
  perReadNodeByte: 300,
  nodeWrite: 600_000,
  perWrittenNodeByte: 3600,
  precompile: 250_000,
  perPrecompileByte: 800,
  randomness: 170_000,
  perLookbackEpoch: 75,
  perLogByte: 25,
  /**
   * A create rewrites two paths of the init actor's map of addresses, so its price grows with the chain. Each level
   * costs up to 6 million and the last up to 11, and this allows for a map of a billion.
   */
  deployment: 90_000_000,
  perDeployedByte: 3600,
  memoryGrowth: 1500,
  perNewMemoryByte: 3,
  perMovedByte: 0.5,
  perHashedByte: 35,
  perExponentBit: 4200,
  /** By the bits of the divisor. */
  perDivisionStep: { to32: 2500, to64: 4500, longer: 14_500 },
} as const

/** Only the FVM knows the true gas. A run stays in the gateway while this many times those prices would be enough. */
export const HEADROOM = 2
/** For a network version whose prices have not been measured. */
const UNMEASURED_HEADROOM = 8

export const headroomAt = (version: number): number =>
  version < SINCE.lifecycleFixes || version > LAST_KNOWN_VERSION ? UNMEASURED_HEADROOM : HEADROOM

/** Invoking any actor costs this much, so a call that is given less runs out for certain. */
export const INVOCATION_FLOOR = 75_000n

/** Ethereum's prices, without refunds, beyond the fixed one of each instruction. */
export const EVM_GAS = {
  transaction: 21_000,
  zeroByte: 4,
  otherByte: 16,
  warm: 100,
  coldAccount: 2600,
  coldSlot: 2100,
  newSlot: 20_000,
  changedSlot: 2900,
  perExponentByte: 50,
  perCopiedWord: 3,
  perLogByte: 8,
  /** Less the stipend that the callee gives back. */
  transfer: 6700,
  newAccount: 25_000,
  create: 32_000,
  perInitcodeWord: 2,
  perHashedWord: 6,
  perDeployedByte: 200,
} as const

export const words = (bytes: number): number => Math.ceil(bytes / 32)
