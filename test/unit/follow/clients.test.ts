import { Contract, type ContractEventPayload, JsonRpcProvider, type Log, WebSocketProvider } from 'ethers'
import { createPublicClient, http, webSocket } from 'viem'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { useGateway } from '../../support/gateway.ts'
import { contracts, scenario } from '../../support/recording.ts'

const address = scenario.contracts.Token
const { forkPoint, afterReorg } = scenario.blocks
const droppedHash = scenario.reorg.before.eth_getTransactionReceipt.blockHash

type Seen = [blockHash: string | null, removed: boolean]

/** Lets `watch` follow the token through the re-org that was recorded from Lotus, in which one transfer is mined again. */
async function watchReorg(watch: (url: string, see: (...seen: Seen) => void) => Promise<void>) {
  const { url, call, gateway, moveHead } = await useGateway({ head: forkPoint })
  const { filters, hub } = gateway.services.follow
  const starts = [vi.spyOn(filters, 'ofLogs'), vi.spyOn(hub, 'subscribe')]
  const seen: Seen[] = []
  await watch(url, (...entry) => seen.push(entry))
  await expect.poll(() => starts.some(({ mock }) => mock.settledResults[0]?.type === 'fulfilled')).toBe(true)

  await moveHead(scenario.reorg.orphans.at(-1)?.key ?? [])
  await expect.poll(() => seen).toEqual([[droppedHash, false]])
  await moveHead(afterReorg + 1)
  const mined: Log[] = await call('eth_getLogs', { address, fromBlock: forkPoint })
  expect(mined).not.toEqual([])
  await expect
    .poll(() => seen.slice(1))
    .toEqual([[droppedHash, true], ...mined.map(({ blockHash }) => [blockHash, false])])
}

describe.for(['http', 'ws'])('over %s, across a re-org', (scheme) => {
  test("ethers' contract.on", () =>
    watchReorg(async (url, see) => {
      const provider =
        scheme === 'ws'
          ? new WebSocketProvider(url.replace('http', 'ws'))
          : new JsonRpcProvider(url, undefined, { pollingInterval: 50, cacheTimeout: -1 })
      onTestFinished(() => provider.destroy())
      const blockNumbers = vi.spyOn(provider, 'getBlockNumber')
      const seeLog = ({ blockHash, removed }: Log) => see(blockHash, removed)
      await new Contract(address, contracts.Token.abi as never, provider).on('Transfer', async (...args) => {
        const { log }: ContractEventPayload = args.at(-1)
        // ethers hands a removed log only to those who listen for that very log.
        await provider.once({ orphan: 'drop-log', log: { ...log.toJSON(), removed: true } }, seeLog)
        seeLog(log)
      })
      if (scheme === 'ws') return
      // It polls a filter when the block number changes, and forgets that number whenever nobody listens for blocks.
      await expect.poll(() => provider.listenerCount('block')).toBe(1)
      await provider.on('block', () => {})
      await expect.poll(() => blockNumbers.mock.settledResults[0]?.type).toBe('fulfilled')
    }))

  test("viem's watchEvent", () =>
    watchReorg(async (url, see) => {
      const transport = scheme === 'ws' ? webSocket(url.replace('http', 'ws'), { reconnect: false }) : http(url)
      const onLogs = (logs: { blockHash: string | null; removed: boolean }[]) => {
        for (const { blockHash, removed } of logs) see(blockHash, removed)
      }
      onTestFinished(createPublicClient({ transport, pollingInterval: 50 }).watchEvent({ address, onLogs }))
    }))
})
