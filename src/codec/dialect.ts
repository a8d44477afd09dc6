import type { Hex } from './bytes.ts'
import { isNullRound, type Round } from './tipset.ts'

/** `filecoin` answers as Lotus does. `ethereum` hides null rounds and gaps from tools that know nothing of them. */
export const DIALECTS = ['filecoin', 'ethereum'] as const
export type Dialect = (typeof DIALECTS)[number]

// A null round's hash is 20 bytes of the hash of the tipset before it, this marker, and its height.
// So it follows re-orgs, and any replica can resolve it without having seen it.
const MARKER = '6e756c6c0000'
const MARKER_START = 42

export const nullRoundHash = (previousTipset: Hex, height: number): Hex =>
  `${previousTipset.slice(0, MARKER_START) as Hex}${MARKER}${height.toString(16).padStart(12, '0')}`

/** The height that a null round's hash names; undefined for any other hash. */
export const nullRoundHeight = (hash: Hex): number | undefined =>
  hash.startsWith(MARKER, MARKER_START) ? Number.parseInt(hash.slice(MARKER_START + MARKER.length), 16) : undefined

export const blockHash = (round: Round): Hex =>
  isNullRound(round) ? nullRoundHash(round.tipset.hash, round.height) : round.tipset.hash
