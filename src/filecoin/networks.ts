/** The networks that `--network` names. */
export const NETWORKS = {
  mainnet: { chainId: 314, url: 'https://api.node.glif.io/rpc/v1' },
  calibration: { chainId: 314_159, url: 'https://api.calibration.node.glif.io/rpc/v1' },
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
