// Lotus up to 1.36 runs StateCall without a gas limit, so an endless loop would hold one of its threads for ever.

import type { SendingChain } from '../chain/index.ts'
import { methodName } from '../codec/actor-methods.ts'
import { unwrapPayload } from '../codec/cbor.ts'
import type { TipsetKey } from '../codec/cid.ts'
import { EXIT, METHOD } from '../codec/fvm.ts'
import { BLOCK_GAS_LIMIT, isDeployment, type Message } from '../codec/message.ts'
import type { Round } from '../codec/tipset.ts'
import type { Environments } from '../evm/environment.ts'
import { type AppliedMessage, type Fvm, FvmUnsupported } from '../fvm/index.ts'
import type { Task } from '../limits/index.ts'
import { signedStep } from './fvm.ts'
import { headBlockOf, type Interpreter } from './interpreter.ts'
import { sendsOf } from './node.ts'
import { firstAnswer, NodeUnsupported } from './route.ts'

/** Throws unless the message ends when StateCall runs it in that tipset, however much gas it is given. */
export type ProveEnd = (message: Message, key: TipsetKey, task: Task) => Promise<void>

/** For each of these built-in actors, the only methods that can reach a contract's code. */
const METHODS_THAT_CALL_OUT: Record<string, readonly string[] | undefined> = {
  account: [],
  datacap: ['Mint', 'Transfer', 'TransferFrom'],
  ethaccount: [],
  init: ['Exec4'],
  multisig: ['Propose', 'Approve'],
  paymentchannel: ['UpdateChannelState'],
  reward: [],
  storagemarket: ['PublishStorageDeals'],
  storageminer: ['ProveCommitSectors3', 'ProveReplicaUpdates3'],
  storagepower: [],
  verifiedregistry: ['AddVerifiedClient', 'RemoveVerifiedClientDataCap', 'RemoveExpiredAllocations'],
}

const NOT_SHOWN_TO_END = "the node's StateCall has no gas limit, and the message is not shown to end; eth_call has one"

export function createEndProver(
  chain: SendingChain,
  environments: Environments,
  interpreter: Interpreter,
  fvm: Fvm,
): ProveEnd {
  const { node, actors, mempool, rounds } = chain

  async function roundBefore(key: TipsetKey): Promise<Round> {
    const tipset = await node.call('ChainGetTipSet', key)
    const parent = tipset.height ? (await rounds.executed(tipset.parentHash, key)).tipset : tipset
    return { height: parent.height, tipset: parent, child: tipset }
  }

  // A run proves nothing if the code looks at its gas, or if it ends only because a call in it has run out.
  return async (message, key, task) => {
    const round = await roundBefore(key)
    const [included, inTipset, receiver] = await Promise.all([
      mempool.inTipset(round.child),
      headBlockOf(environments, round),
      actors.get(message.to, round),
    ])
    // The node first applies the tipset's messages whose sender is spelled the same.
    const earlier = included.filter((signed) => signed.message.from.slice(1) === message.from.slice(1))
    const block = { ...inTipset, baseFee: message.gasFeeCap ? inTipset.baseFee : 0n }

    async function byReceiver() {
      const kind = receiver ? await actors.kindOf(receiver.code, round) : 'placeholder'
      if (kind === 'placeholder') return !earlier.length || undefined
      const callingOut = METHODS_THAT_CALL_OUT[kind]
      if (!callingOut || callingOut.includes(methodName(kind, message.method) ?? '')) return undefined
      return true
    }

    async function inInterpreter() {
      const [from, to] = await Promise.all([message.from, message.to].map((one) => actors.ethereumAddress(one, round)))
      const input = unwrapPayload(message.params)
      const isCall = message.method === METHOD.evm.invokeContract && to
      if (earlier.length || !from || !input || !(isCall || isDeployment(message))) return undefined
      const session = await interpreter.session(round, task, {}, { block })
      const { complete, readsFees } = await session.run({
        from,
        to: isCall ? to : undefined,
        value: message.value,
        input,
      })
      return (complete && !(readsFees && message.gasFeeCap)) || undefined
    }

    async function inFvm() {
      const shared = { requester: task, wants: { changes: true, traces: true } }
      const before = await (await fvm.stateAfter(round)).run({
        ...shared,
        block: inTipset,
        messages: earlier.map(signedStep),
      })
      if (before.messages.some(({ kind }) => kind === 'skipped'))
        throw new FvmUnsupported("follows a message of its sender's that cannot be run here")
      const step = { kind: 'implicit', message: { ...message, gasLimit: BLOCK_GAS_LIMIT }, size: 0 } as const
      const run = await before.state.run({ ...shared, block, messages: [step], barredOpcodes: ['GAS'] })
      const { exitCode, trace } = run.messages[0] as AppliedMessage
      if (exitCode === EXIT.outOfGas || sendsOf(trace).some((send) => send.exitCode === EXIT.outOfGas))
        throw new FvmUnsupported("does not end within a block's gas")
      return true
    }

    const reasons = { node: new NodeUnsupported(NOT_SHOWN_TO_END) }
    await firstAnswer([byReceiver, inInterpreter, inFvm], { round, overrides: {}, task }, (prove) => prove(), reasons)
  }
}
