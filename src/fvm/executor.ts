import { decode } from '@ipld/dag-cbor'
import { LRUCache } from 'lru-cache'
import type { CID } from 'multiformats/cid'
import type { Cid } from '../codec/cid.ts'
import { FormatError } from '../codec/error.ts'
import { ACTOR_ID, METHOD } from '../codec/fvm.ts'
import { codecOf, type IpldBlock, toBlock } from './blocks.ts'
import { toLink } from './hamt.ts'
import {
  type AppliedMessage,
  type ByteString,
  type FvmActor,
  type FvmJob,
  FvmUnsupported,
  type JobLimits,
  type JobResult,
  type MessageStep,
  type ReadSync,
  type SkippedMessage,
  toByteString,
} from './job.ts'
import type { ActorInvocation, FvmMachine, Manifest } from './kernel.ts'
import { addressKey, applyMessage, credit } from './message.ts'
import { applyOverride } from './overrides.ts'
import { MILLIGAS } from './prices.ts'
import { linkSyscall } from './send.ts'
import { type BaseState, createStateTree } from './state-tree.ts'
import { type ActorModule, createInstancePool, type InstancePool, toActorModule, Wasm } from './wasm/instances.ts'
import { meter } from './wasm/meter.ts'

export interface ExecutorOptions {
  limits: JobLimits
  /** For the blocks that it has read. */
  cacheBytes: number
  /** Gives an actor's metered module, or throws FvmUnsupported. */
  loadModule(code: Cid, readWasm: () => Uint8Array): ActorModule
}

/** Runs a job to its end without a pause. What `read` throws passes through. */
export type Executor = (job: FvmJob, read: ReadSync) => JobResult

export const compileActor: ExecutorOptions['loadModule'] = (_, readWasm) =>
  toActorModule(new Wasm.Module(meter(readWasm())))

const KEPT = { modules: 24, manifests: 8, lookups: 10_000 }
const BLOCK_OVERHEAD = { block: 300, link: 80 }

/** Their messages are most of a block's, need proofs, and call no contract. */
const PROVIDER_ACTORS = ['storageminer', 'storagemarket', 'storagepower']
/** Neither rewards nor cron change these, and a provider's message changes only its own parties. */
const ETHEREUM_ACTORS = ['evm', 'eam', 'init', 'account', 'ethaccount', 'placeholder']

function toManifest({ data }: IpldBlock): Manifest {
  const actors = decode<[name: string, code: CID][]>(data).map(
    ([name, { bytes }]) => [name, toByteString(bytes)] as const,
  )
  const [codes, names] = [new Map(actors), new Map(actors.map(([name, code]) => [code, name]))]
  return {
    codes: [...codes.values()],
    codeOf: (name) => codes.get(name) as ByteString,
    nameOf: (code) => names.get(code),
  }
}

function runMessages(machine: FvmMachine, { messages, wants }: FvmJob): (AppliedMessage | SkippedMessage)[] {
  const { tree, manifest } = machine
  const stale = new Set<bigint | undefined>([ACTOR_ID.burntFunds])

  function nameOf(id: bigint | undefined) {
    const actor = id === undefined ? null : tree.actor(id)
    return actor && manifest.nameOf(actor.code)
  }

  const isStale = (id: bigint) => stale.has(id) || !ETHEREUM_ACTORS.includes(nameOf(id) ?? 'placeholder')
  const options = { traces: wants.traces ?? false, isStale }

  function skip({ message }: MessageStep, reason?: string): SkippedMessage {
    const [from, to] = [tree.resolve(addressKey(message.from)), tree.resolve(addressKey(message.to))]
    const sender = from === undefined ? null : tree.actor(from)
    stale.add(from).add(to)
    if (from !== undefined && sender?.nonce === message.nonce) {
      tree.setActor(from, { ...sender, nonce: sender.nonce + 1n })
      const value = to !== undefined && message.value <= sender.balance ? message.value : 0n
      credit(machine, from, -value)
      credit(machine, to ?? from, value)
    }
    return { kind: 'skipped', reason }
  }

  function runSigned(step: MessageStep) {
    const { to, method } = step.message
    const isNative = method !== METHOD.send && method !== METHOD.evm.invokeContract
    if (isNative && PROVIDER_ACTORS.includes(nameOf(tree.resolve(addressKey(to))) ?? '')) return skip(step)
    const checkpoint = tree.checkpoint()
    try {
      return applyMessage(machine, step, options)
    } catch (error) {
      tree.revertTo(checkpoint)
      return skip(step, reasonToDecline(error))
    }
  }

  return messages.map((step) => (step.kind === 'signed' ? runSigned(step) : applyMessage(machine, step, options)))
}

function reasonToDecline(error: unknown): string {
  if (error instanceof FvmUnsupported) return error.message
  if (error instanceof RangeError) return `exceeds the runtime's stack or memory (${error.message})`
  if (error instanceof FormatError) return `uses an actor that cannot be run here (${error.message})`
  throw error
}

export function createExecutor({ limits, cacheBytes, loadModule }: ExecutorOptions): Executor {
  const pools = new LRUCache<ByteString, InstancePool<ActorInvocation>>({ max: KEPT.modules })
  const manifests = new LRUCache<ByteString, Manifest>({ max: KEPT.manifests })
  const actors = new LRUCache<string, { actor: FvmActor | null }>({ max: KEPT.lookups })
  const ids = new LRUCache<string, { id: bigint | undefined }>({ max: KEPT.lookups })
  const blocks = new LRUCache<ByteString, IpldBlock>({
    maxSize: cacheBytes,
    sizeCalculation: ({ data, links }) => data.length + BLOCK_OVERHEAD.block + links.length * BLOCK_OVERHEAD.link,
  })

  function remember<V extends object>(cache: LRUCache<string, V>, key: string, make: () => V): V {
    const known = cache.get(key)
    if (known) return known
    const made = make()
    cache.set(key, made)
    return made
  }

  function baseOf({ stateId }: FvmJob, read: ReadSync): BaseState {
    function lookUp(address: ByteString) {
      const found = read('address', address)
      if (found) actors.set(`${stateId}:${found.id}`, found)
      return { id: found?.id }
    }

    return {
      actor: (id) => remember(actors, `${stateId}:${id}`, () => ({ actor: read('actor', id) })).actor,
      resolve: (address) => remember(ids, `${stateId}:${address}`, () => lookUp(address)).id,
      block: (cid) => remember(blocks, cid, () => toBlock(codecOf(cid), read('block', cid))),
    }
  }

  return (job, read) => {
    const base = baseOf(job, read)
    const machine: FvmMachine = {
      tree: createStateTree(base),
      manifest: remember(manifests, job.manifest, () => toManifest(base.block(job.manifest))),
      block: job.block,
      debugsActors: job.debugsActors,
      barredOpcodes: job.barredOpcodes,
      read,
      limits,
      computeLeft: (limits.computeGas - job.computeUsed) * MILLIGAS,
      instancesOf: (code) =>
        remember(pools, code, () =>
          createInstancePool(
            loadModule(String(toLink(code)), () => read('block', code)),
            linkSyscall,
          ),
        ),
    }
    try {
      for (const override of job.overrides) applyOverride(machine, override)
      const messages = runMessages(machine, job)
      if (job.wants.addresses) machine.tree.listRegistered()
      const changes = job.wants.changes ? machine.tree.changes() : undefined
      return {
        kind: 'done',
        messages,
        changes,
        computeUsed: limits.computeGas - Math.floor(machine.computeLeft / MILLIGAS),
      }
    } catch (error) {
      return { kind: 'declined', reason: reasonToDecline(error) }
    }
  }
}
