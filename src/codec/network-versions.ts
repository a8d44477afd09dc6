/** The network version from which the FEVM has each feature. */
export const SINCE = {
  /** Before it, a create left the return data alone, and a caller could undo its callee's self-destruct. */
  lifecycleFixes: 21,
  memoryCopy: 24,
  beaconRandomness: 24,
  transientStorage: 25,
  bls: 27,
  p256: 28,
  countLeadingZeros: 28,
} as const

/** Later versions may define more opcodes and precompiles, or follow Ethereum in weakening self-destruct. */
export const LAST_KNOWN_VERSION = 28
