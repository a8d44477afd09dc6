// The FVM's prices and limits. From network version 21 to the last known one they differ only for proofs, which the
// gateway leaves to the node.

export const MILLIGAS = 1000
export const PAGE_BYTES = 65_536

export const LIMIT = {
  callDepth: 1024,
  stackSlots: 2048,
  instancePages: 8192,
  blockBytes: 1 << 20,
  eventEntries: 255,
  eventKeyBytes: 31,
  eventValueBytes: 8192,
} as const

/** In milligas. These are compiled into a metered module. */
export const WASM_PRICE = { instruction: 4000, memoryByte: 400 } as const

/** Touching these costs nothing, since every block does. */
export const PRELOADED_ACTORS = [0n, 1n, 2n, 3n, 4n, 5n, 6n, 7n, 10n, 99n]

const gas = (amount: number) => amount * MILLIGAS

const LINK = gas(300)
const ACTOR_UPDATE = gas(475_000)
const STORED_BYTE = gas(1300)
const COPIED_BYTE = WASM_PRICE.memoryByte
const ALLOCATED_BYTE = gas(2) + COPIED_BYTE
const BLAKE2B_BYTE = gas(10)

const heldBlock = (bytes: number, links: number) => Math.max(links * LINK + bytes * ALLOCATED_BYTE, bytes * gas(10))
const lookBack = (epochs: number) => gas(146_200 + 75 * epochs)

/** In milligas, under the names that the FVM's traces give its charges. */
export const PRICES = {
  OnChainMessage: (bytes: number) => gas(38_863) + ACTOR_UPDATE + (36 + bytes) * STORED_BYTE,
  OnChainReturnValue: (bytes: number) => bytes * STORED_BYTE,
  OnReturnValue: (links: number) => links * LINK,
  OnValueTransfer: () => gas(6000),
  OnMethodInvocation: (links: number) => gas(75_000) + links * LINK,
  OnActorLookup: () => gas(500_000),
  OnActorUpdate: () => ACTOR_UPDATE,
  OnCreateActor: (newAddresses: number) => gas(650_000 + newAddresses * 2_050_000),
  OnActorGetRoot: () => LINK,
  OnActorSetRoot: () => LINK,
  OnSyscall: () => gas(14_000),
  OnBlockOpenBase: () => LINK + gas(187_440),
  OnScanIpldLinks: (fields: number, cids: number) => gas(35 * fields + 400 * cids),
  OnBlockOpen: heldBlock,
  OnBlockCreate: heldBlock,
  OnBlockRead: (bytes: number) => bytes * COPIED_BYTE,
  OnBlockLink: (bytes: number) => LINK + gas(506_000) + bytes * (ALLOCATED_BYTE + BLAKE2B_BYTE + gas(3340)),
  OnHashing: (bytes: number, gasPerByte: number) => gas(bytes * gasPerByte),
  OnRecoverSecpPublicKey: () => gas(1_637_292),
  OnVerifySignature: (bytes: number) => gas(1_637_292 + 10 * bytes),
  OnGetRandomness: lookBack,
  OnTipsetCid: lookBack,
  OnActorEvent(entries: number, keyBytes: number, valueBytes: number) {
    const bytes = 12 + 9 * entries + keyBytes + valueBytes
    return gas(2500 + 1400 * entries + 16 * keyBytes) + bytes * (3 * ALLOCATED_BYTE + BLAKE2B_BYTE)
  },
  wasm_memory_init: (pages: number) => pages * PAGE_BYTES * WASM_PRICE.memoryByte,
  wasm_exec: (milligas: number) => milligas,
} satisfies Record<string, (a: number, b: number, c: number) => number>

export type ChargeName = keyof typeof PRICES

/** What putting a message of so many bytes on the chain costs, in gas. */
export const inclusionGas = (bytes: number): bigint => BigInt(PRICES.OnChainMessage(bytes) / MILLIGAS)
