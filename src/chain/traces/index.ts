import type { Chain } from '../chain.ts'

export type Traces = ReturnType<typeof createTraces>

export function createTraces(_chain: Chain) {
  return {}
}
