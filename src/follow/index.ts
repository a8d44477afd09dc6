import type { Chain } from '../chain/chain.ts'

export type Follow = ReturnType<typeof createFollow>

export function createFollow(_chain: Chain) {
  return {}
}
