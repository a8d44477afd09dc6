import type { Chain } from '../chain/chain.ts'
import type { Traces } from '../chain/traces/index.ts'

export type Evm = ReturnType<typeof createEvm>

export function createEvm(_chain: Chain, _traces: Traces) {
  return {}
}
