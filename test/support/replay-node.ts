import { setTimeout as sleep } from 'node:timers/promises'
import { createLotus, RECORDING } from '../../src/cli/demo/index.ts'
import { loadRecording } from '../../src/cli/demo/recording.ts'
import { serveLotus } from '../../src/cli/demo/server.ts'
import { createTipsets } from '../../src/cli/demo/tipsets.ts'
import { errorAnswer, type LotusCid, type LotusTipset, result, stringify } from '../../src/cli/demo/wire.ts'
import { createCallCounter } from './call-counter.ts'

type Override = { result: unknown } | { error: { code: number; message: string; data?: unknown } } | undefined

export interface ReplayOptions {
  port?: number
  /** `full` stores events, `gateway` is that behind lotus-gateway, and `stock` is Lotus as installed, without a token. */
  profile?: 'full' | 'gateway' | 'stock'
  /** How many epochs the finalized tipset is behind the head. */
  finality?: number
  /** Milliseconds before each answer. */
  delay?: number
  file?: string | URL
  /** Answers a call, named in full as `Filecoin.ChainHead`, in the recording's place. Undefined leaves it to the recording. */
  intercept?: (method: string, params: unknown[]) => Override | Promise<Override>
}

const LOTUS_GATEWAY_SEARCH_EPOCHS = 20

const absent = (name: string) => () => errorAnswer(`method 'Filecoin.${name}' not found`, -32601)
const readOnly = () => errorAnswer("missing permission to invoke 'MpoolPush' (need 'write')")

/** The methods that each profile answers differently from the recording. */
const PROFILES = {
  full: () => ({}),
  gateway: (lotus) => ({
    StateCompute: absent('StateCompute'),
    GasEstimateGasLimit: absent('GasEstimateGasLimit'),
    MpoolPushUntrusted: absent('MpoolPushUntrusted'),
    StateSearchMsg(from, cid, limit) {
      const epochs = Math.min(limit < 0 ? Infinity : limit, LOTUS_GATEWAY_SEARCH_EPOCHS)
      return lotus.answer('Filecoin.StateSearchMsg', [from, cid, epochs])
    },
  }),
  stock: () => ({
    ChainGetEvents: (root) => errorAnswer(`load events amt: ipld: could not find ${root['/']}`),
    GetActorEventsRaw: () => errorAnswer('module disabled, enable with Events.EnableActorEventsAPI'),
    MpoolPush: readOnly,
    MpoolPushUntrusted: readOnly,
  }),
}

/** The demo's node, with a head that can be moved and answers that can be changed. */
export async function startReplayNode(options: ReplayOptions = {}) {
  const { port, profile = 'full', finality = 900, delay = 0, file = RECORDING, intercept } = options
  let head: LotusTipset | undefined
  const recording = loadRecording(file)
  const tipsets = createTipsets(recording, () => head)
  const lotus = createLotus(recording, tipsets)
  const watchers = new Set<(changes: unknown[]) => void>()
  const { count, takeCalls } = createCallCounter()
  const methods = {
    ChainGetFinalizedTipSet: () =>
      lotus.answer('Filecoin.ChainGetTipSetByHeight', [tipsets.head().Height - finality, null]),
    ...PROFILES[profile](lotus),
  }

  async function answer(method: string, params: unknown[]) {
    count(method)
    const override = await intercept?.(method, params)
    if (override) return 'error' in override ? `"error":${stringify(override.error)}` : result(override.result)
    return methods[method.replace('Filecoin.', '')]?.(...params) ?? lotus.answer(method, params)
  }

  /** Moves the head to a height of the final chain, or to any recorded tipset by its key. */
  function setHead(target: number | LotusCid[]) {
    const old = tipsets.head()
    head = Array.isArray(target)
      ? tipsets.at(target)
      : tipsets.ancestry(tipsets.last).find(({ Height }) => Height <= target)
    const changes = tipsets.path(old, tipsets.head())
    if (changes.length) for (const notify of watchers) notify(changes)
  }

  const server = await serveLotus(
    {
      answer: delay ? async (method, params) => sleep(delay, await answer(method, params)) : answer,
      head: tipsets.head,
      onHeadChange(notify) {
        watchers.add(notify)
        return () => watchers.delete(notify)
      },
    },
    port,
  )
  return { ...server, setHead, takeCalls }
}
