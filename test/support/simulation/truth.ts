import type { Hex } from '../../../src/codec/bytes.ts'
import { type Dialect, nullRoundHash } from '../../../src/codec/dialect.ts'
import { span } from '../../../src/support/index.ts'
import type { Json } from '../recording.ts'
import type { SyntheticChain } from '../synthetic-chain.ts'

// What the present chain holds, taken from the chain itself and not from a gateway.

export interface Wanted {
  address?: Hex[]
  topics?: Hex[][]
}

export const idOf = ({ blockHash, logIndex, transactionHash }: Json): string =>
  `${blockHash} ${logIndex} ${transactionHash}`

export function logIds(chain: SyntheticChain, dialect: Dialect, { address, topics }: Wanted): string[] {
  return chain
    .executed()
    .flatMap((tipset) => chain.logsOf(tipset, { gapless: dialect === 'ethereum' }))
    .filter((log) => address?.includes(log.address) !== false && topics?.[0]?.includes(log.topics[0] as Hex) !== false)
    .map(idOf)
}

export function blockHashes(chain: SyntheticChain, dialect: Dialect): Hex[] {
  const tipsets = chain.executed()
  if (dialect === 'filecoin') return tipsets.map(({ hash }) => hash)
  return span(0, tipsets.at(-1)?.height ?? 0).map((height) => {
    const tipset = chain.at(height)
    return tipset.height === height ? tipset.hash : nullRoundHash(tipset.hash, height)
  })
}
