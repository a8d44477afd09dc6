import { onTestFinished } from 'vitest'
import { createSyntheticChain, type SyntheticOptions } from '../synthetic-chain.ts'
import { createSyntheticNode } from '../synthetic-node.ts'

/** A node with a made-up chain, closed when the current test ends. */
export async function useSyntheticNode(options?: SyntheticOptions) {
  const chain = createSyntheticChain(options)
  const { listen, takeCalls } = createSyntheticNode(chain)
  const { url, close } = await listen()
  onTestFinished(close)
  return { chain, url, takeCalls }
}
