import type { TipsetKey } from '../codec/cid.ts'

/** What Glif allows without a token. */
const quota = { requests: 100, windowMs: 60_000 }

/** The networks that `--network` names. Glif serves WebSockets from another host than HTTPS. */
export const NETWORKS = {
  mainnet: {
    chainId: 314,
    url: 'https://api.node.glif.io/rpc/v1',
    socketUrl: 'wss://wss.node.glif.io/apigw/lotus/rpc/v1',
    quota,
  },
  calibration: {
    chainId: 314_159,
    url: 'https://api.calibration.node.glif.io/rpc/v1',
    socketUrl: 'wss://wss.calibration.node.glif.io/apigw/lotus/rpc/v1',
    quota,
  },
}

/** The epoch of the upgrade that brought the FEVM and events, by genesis block. A private chain may take any chain id. */
const FEVM_EPOCHS = new Map([
  ['bafy2bzacecnamqgqmifpluoeldx7zzglxcljo6oja4vrmtj7432rphldpdmm2', 2_683_348], // mainnet
  ['bafy2bzacecyaggy24wol5ruvs6qm73gjibs2l2iyhcqmvi7r7a4ph7zx3yqd4', 322_354], // calibration
])

export const fevmEpochOf = ([genesisBlock = '']: TipsetKey): number => FEVM_EPOCHS.get(genesisBlock) ?? 0

const CHAIN_IDS: [RegExp, number][] = [
  [/^(mainnet|testnetnet)$/, NETWORKS.mainnet.chainId],
  [/^calib(ration)?net$/, NETWORKS.calibration.chainId],
  [/^(butterfly|interop)net$/, 3_141_592],
  [/^localnet/, 31_415_926],
]

export const networkNameOf = (chainId: number): string =>
  ({ [NETWORKS.mainnet.chainId]: 'mainnet', [NETWORKS.calibration.chainId]: 'calibrationnet' })[chainId] ?? 'unnamed'

/** For providers that bar both ways to ask for the chain id. */
export const chainIdOf = (networkName: string): number | undefined =>
  CHAIN_IDS.find(([name]) => name.test(networkName))?.[1]
