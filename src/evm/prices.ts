/**
 * Generous figures for what the FVM charges, in Filecoin gas. Only the node knows the true ones, so a run stays
 * in the gateway while these prove that every frame had enough. test/agreement checks them against a live node.
 */
export const FVM_GAS = {
  memoryGrowth: 2000,
  perMemoryByte: 60,
  perHashedByte: 120,
  perExponentBit: 5000,
  /** Storing the message, and its result. */
  message: 2_000_000,
  perMessageByte: 1400,
  /** Finding an actor by its address. */
  lookUp: 800_000,
  /** Handing a call's input over, or its output back. */
  send: 50_000,
  transfer: 1_100_000,
  newActor: 3_700_000,
  /** Starting an actor's Wasm. */
  invocation: 900_000,
  /** Loading a contract's state and code. */
  contract: 1_500_000,
  perCodeByte: 150,
  perCopiedByte: 40,
  /** Reading or writing the path to a leaf of the storage trie, whose 32 slots are neighbours. */
  leafRead: 3_000_000,
  leafWrite: 30_000_000,
  slotRead: 30_000,
  slotWrite: 300_000,
  precompile: 400_000,
  perPrecompileByte: 800,
  log: 100_000,
  perLogByte: 100,
  deployment: 100_000_000,
  perDeployedByte: 3600,
  /** Asking the node about the chain: a block's hash or randomness. */
  chainQuery: 300_000,
} as const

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
