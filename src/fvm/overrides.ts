import { toFilecoinAddress } from '../codec/address.ts'
import { EMPTY } from '../codec/bytes.ts'
import { METHOD } from '../codec/fvm.ts'
import { VOID_MESSAGE } from '../codec/message.ts'
import { assemble, op } from '../evm/assembly.ts'
import { type Contract, readContract, writeContract } from './contracts.ts'
import { type ByteString, type FvmActor, FvmUnsupported, type StateOverride } from './job.ts'
import type { FvmMachine } from './kernel.ts'
import { actorOrPlaceholder, addressKey, applyMessage } from './message.ts'
import { EMPTY_HEAD } from './state-tree.ts'

const AMPLE_GAS = 10n ** 12n

function setContract(machine: FvmMachine, id: bigint, contract: Contract) {
  const { tree, manifest } = machine
  const actor = tree.actor(id) as FvmActor
  tree.setActor(id, { ...actor, code: manifest.codeOf('evm'), head: writeContract(machine, contract) })
}

/** Gas follows the shape of the trie, so the EVM actor itself writes the slots. Gives the new root. */
function store(
  machine: FvmMachine,
  id: bigint,
  storageRoot: ByteString | undefined,
  slots: ReadonlyMap<bigint, bigint>,
) {
  const code = assemble([...slots].map(([slot, value]) => op('SSTORE', slot, value)))
  setContract(machine, id, { code, storageRoot, nonce: 1n })
  const message = { ...VOID_MESSAGE, to: `f0${id}`, method: METHOD.evm.invokeContract, gasLimit: AMPLE_GAS }
  const options = { traces: false, isStale: () => false }
  const { exitCode } = applyMessage(machine, { kind: 'implicit', message, size: 0 }, options)
  if (exitCode) throw new FvmUnsupported('overrides more slots than one message can write')
  return readContract(machine, machine.tree.actor(id))?.storageRoot
}

export function applyOverride(
  machine: FvmMachine,
  { address, balance, nonce, code, state, stateDiff }: StateOverride,
): void {
  const { tree, manifest } = machine
  const { id, actor } = actorOrPlaceholder(machine, addressKey(toFilecoinAddress(address)))
  const changed = { ...actor, balance: balance ?? actor.balance }
  tree.setActor(id, changed)
  if (nonce === undefined && !code && !state && !stateDiff) return

  const old = readContract(machine, actor)
  const newCode = code ?? old?.code
  const newNonce = nonce ?? old?.nonce ?? actor.nonce
  const slots = state ?? stateDiff
  let storageRoot = state ? undefined : (old?.storageRoot ?? actor.storageRoot)
  if (slots?.size) storageRoot = store(machine, id, storageRoot, slots)

  if (newCode?.length || (old && !code))
    setContract(machine, id, { code: newCode ?? EMPTY, storageRoot, nonce: newNonce })
  else {
    const emptied = code && { code: manifest.codeOf('placeholder'), head: EMPTY_HEAD }
    tree.setActor(id, { ...changed, ...emptied, nonce: newNonce, storageRoot })
  }
}
