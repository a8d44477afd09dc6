import { createConfig } from 'ponder'
import { erc20Abi, parseAbi } from 'viem'

const { chainId, rpc, ws, startBlock, token, watched } = JSON.parse(String(process.env.SETTINGS))
const source = { chain: 'filecoin', startBlock } as const

export default createConfig({
  chains: { filecoin: { id: chainId, rpc, ws } },
  blocks: { Chain: { ...source, interval: 1 } },
  contracts: {
    Token: { ...source, address: token, abi: erc20Abi, includeTransactionReceipts: true },
    Watched: {
      ...source,
      address: watched,
      abi: parseAbi(['function store(uint256) returns (uint256)']),
      includeCallTraces: true,
    },
  },
})
