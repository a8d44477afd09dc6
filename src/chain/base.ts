import type { FilecoinNode } from '../filecoin/index.ts'
import type { Settings } from '../settings/index.ts'
import type { Cache } from '../store/cache.ts'
import type { Storage } from '../store/index.ts'
import type { Runtime } from '../support/runtime.ts'
import type { Network } from './context.ts'

/** What every part of the chain's view is built on. */
export interface ChainContext {
  settings: Settings
  runtime: Runtime
  node: FilecoinNode
  network(): Promise<Network>
  storage: Storage
  cache: Cache
}
