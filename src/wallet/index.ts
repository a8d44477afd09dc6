import type { Chain } from '../chain/chain.ts'
import type { Evm } from '../evm/index.ts'

export type Wallet = ReturnType<typeof createWallet>

export function createWallet(_chain: Chain, _evm: Evm) {
  return {}
}
