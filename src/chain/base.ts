import type { FilecoinNode } from '../filecoin/node.ts'
import type { Settings } from '../settings/table.ts'
import type { Cache } from '../store/cache.ts'
import type { Storage } from '../store/store.ts'
import type { Runtime } from '../support/runtime.ts'
import type { Network } from './network.ts'

/** What every part of the chain's view is built on. */
export interface ChainContext {
  settings: Settings
  runtime: Runtime
  node: FilecoinNode
  network(): Promise<Network>
  storage: Storage
  cache: Cache
}
