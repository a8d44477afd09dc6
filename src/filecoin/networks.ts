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

const CHAIN_IDS: [RegExp, number][] = [
  [/^(mainnet|testnetnet)$/, NETWORKS.mainnet.chainId],
  [/^calib(ration)?net$/, NETWORKS.calibration.chainId],
  [/^(butterfly|interop)net$/, 3_141_592],
  [/^localnet/, 31_415_926],
]

/** For nodes too old to state their chain id. */
export const chainIdOf = (networkName: string): number | undefined =>
  CHAIN_IDS.find(([name]) => name.test(networkName))?.[1]
