import type { Network } from '../chain/context.ts'
import type { LogCriteria } from '../codec/log.ts'
import { mayMatchNativeLog } from '../codec/native-log.ts'
import type { Settings } from '../settings/index.ts'

export type Kind = 'hashes' | 'logs' | 'accounts' | 'eth-hashes' | 'eth-accounts' | 'native-logs'

interface KindRow {
  title: string
  /** What its keys are made from. */
  source: 'hashes' | 'parties' | 'logs' | 'native-events'
  /** It leaves native messages out. */
  isEthereumOnly?: true
  /** Earlier epochs have no such keys. They count as covered, and are never read. */
  since: 'genesis' | 'fevm'
  /** How many parts Redis spreads its keys over. */
  slices: number
}

const HASHES: KindRow = { title: 'Transactions by hash', source: 'hashes', since: 'genesis', slices: 1024 }
const ACCOUNTS: KindRow = { title: "Accounts' transactions", source: 'parties', since: 'genesis', slices: 16 }

/**
 * Each kind of key has a coverage of its own. A row is part of the stored format. Its keys must depend on no setting,
 * since replicas share them.
 */
export const KINDS: Record<Kind, KindRow> = {
  hashes: HASHES,
  logs: { title: 'Logs', source: 'logs', since: 'fevm', slices: 1 },
  accounts: ACCOUNTS,
  'eth-hashes': { ...HASHES, title: 'Ethereum transactions by hash', isEthereumOnly: true, slices: 16 },
  'eth-accounts': { ...ACCOUNTS, title: "Accounts' Ethereum transactions", isEthereumOnly: true, slices: 1 },
  'native-logs': { title: "Built-in actors' events", source: 'native-events', since: 'fevm', slices: 16 },
}

export const ALL_KINDS = Object.keys(KINDS) as Kind[]
export const HASH_KINDS = ALL_KINDS.filter((kind) => KINDS[kind].source === 'hashes')

/** The kinds that a search for logs needs. An epoch is ruled out only if each of them covers it and has no match. */
export const logKindsOf = ({ nativeEvents }: Settings, criteria?: LogCriteria): Kind[] =>
  nativeEvents && (!criteria || mayMatchNativeLog(criteria)) ? ['logs', 'native-logs'] : ['logs']

/** The kinds that the window holds, and that history holds unless the operator chooses others. */
export const defaultKinds = (settings: Settings): Kind[] => ['hashes', ...logKindsOf(settings), 'accounts']

/** The kinds that a gateway reads, or that the operator may have chosen for it. */
export const kindsInUse = ({ nativeEvents }: Settings): Kind[] =>
  ALL_KINDS.filter((kind) => nativeEvents || KINDS[kind].source !== 'native-events')

export const firstEpochOf = (kind: Kind, { fevmEpoch }: Network): number =>
  KINDS[kind].since === 'fevm' ? fevmEpoch : 0
