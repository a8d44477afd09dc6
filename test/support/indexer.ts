import { onTestFinished } from 'vitest'
import { createGateway } from '../../src/app.ts'
import { backfill } from '../../src/indexer/backfill.ts'
import { without } from '../../src/indexer/ranges.ts'
import { OPEN_END } from '../../src/indexer/redis/filled.ts'
import { finalHeight } from '../../src/indexer/store.ts'
import type { LocalWindow } from '../../src/indexer/window.ts'
import { openStorage } from '../../src/node/runtime.ts'
import { replyToText } from '../../src/rpc/reply.ts'
import { defaultRuntime, ignore, sleep } from '../../src/support/index.ts'
import { PATIENT } from './redis-gateways.ts'
import { createSyntheticChain, type SyntheticChain } from './synthetic-chain.ts'
import { createSyntheticNode } from './synthetic-node.ts'

export const NEVER = new AbortController().signal

/** Adds epochs of which every `every`th has a transaction, and the one before that is a null round. */
export function grow(chain: SyntheticChain, epochs: number, every = 50) {
  for (const goal = chain.head().height + epochs; chain.head().height < goal; ) {
    const nulls = Number((chain.head().height + 2) % every === 0)
    chain.extend({ nulls, transactions: nulls })
  }
}

export function createSparseChain(epochs: number, every?: number) {
  const chain = createSyntheticChain({ epochs: 0 })
  grow(chain, epochs, every)
  return chain
}

export const FEVM_EPOCH = 2_683_348

/** A chain with mainnet's genesis block, whose tipsets begin with the FEVM. */
export function createMainnetChain(epochs: number) {
  const chain = createSyntheticChain({ epochs: 0 })
  const Cids = [{ '/': 'bafy2bzacecnamqgqmifpluoeldx7zzglxcljo6oja4vrmtj7432rphldpdmm2' }]
  const genesis = { ...chain.methods.ChainGetGenesis(), Cids }
  chain.methods.ChainGetGenesis = () => genesis
  chain.extend({ nulls: FEVM_EPOCH - 1, transactions: 1 })
  grow(chain, epochs)
  return chain
}

/** The logs of the present chain, worked out without the gateway. */
export const logsIn = (chain: SyntheticChain, { address, topics = [], fromBlock = 0, toBlock }) =>
  chain
    .executed(fromBlock, toBlock)
    .flatMap((tipset) => chain.logsOf(tipset))
    .filter((log) => !address || [address].flat().includes(log.address))
    .filter((log) => topics.every((topic, at) => !topic || [topic].flat().includes(log.topics[at])))

/** A gateway in this process that does nothing in the background, so that the test decides what it has indexed. */
export function useIndexed(chain: SyntheticChain, settings = {}) {
  const node = createSyntheticNode(chain)
  const runtime = { fetch: node.fetch, log: { ...defaultRuntime.log, warn: ignore } }
  const defaults = { upstream: 'http://127.0.0.1:1', indexRate: 1e6, indexWaitMs: 60_000, eventSearch: false }
  const gateway = createGateway({ ...defaults, ...PATIENT, ...settings }, { runtime, storage: openStorage })
  onTestFinished(gateway.close)
  const { services } = gateway
  const { index } = services

  /** Gives the result, or else the error. */
  async function call(method, ...params) {
    const reply = await gateway.rpc.answer(JSON.stringify({ id: 1, method, params }), {
      dialect: 'filecoin',
      client: '',
    })
    const { result, error } = JSON.parse(replyToText(reply))
    return error ?? result
  }

  const advance = () => (index.window as LocalWindow).advance(NEVER)

  /** What history lacks of a range. */
  const missing = async (kind, range) =>
    without([range], await index.history.coverage(kind, range, await services.chain.head.refresh()))

  async function fillWindow() {
    await services.chain.head.refresh()
    for (let waitMs = await advance(); waitMs !== undefined; waitMs = await advance()) await sleep(waitMs)
  }

  /** As `fevm-gateway index --from FROM` does. */
  async function fillHistory(kinds, from = 0) {
    const final = finalHeight(await services.chain.head.refresh())
    const gaps = new Map(kinds.map((kind) => [kind, [[from, final]]]))
    await backfill(services.chain, index.history, gaps, { signal: NEVER })
    for (const kind of kinds) await index.history.markFilled(kind, [from, OPEN_END])
  }

  const tipsetsRead = () => node.takeCalls()['Filecoin.ChainGetParentMessages'] ?? 0
  return { gateway, index, head: services.chain.head, call, advance, missing, fillWindow, fillHistory, tipsetsRead }
}
