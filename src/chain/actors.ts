import { chunk } from 'es-toolkit'
import { decodeManifest, decodeSystemState } from '../codec/actor-state.ts'
import { maskId, toEthereumAddress, toFilecoinAddress, unmaskId } from '../codec/address.ts'
import type { Hex } from '../codec/bytes.ts'
import { type Cid, inlineContent } from '../codec/cid.ts'
import type { Actor } from '../codec/state-tree.ts'
import type { Round, Tipset } from '../codec/tipset.ts'
import { absentOn } from '../filecoin/index.ts'
import { BACKGROUND, type Task } from '../limits/index.ts'
import type { ChainContext, ReadObject } from './context.ts'
import type { Head } from './head.ts'
import type { Projections } from './projections.ts'

const LOOKUPS_AT_ONCE = 100

/** Actors as they are after a round. Addresses may be Filecoin's or Ethereum's. */
export interface Actors {
  get(address: string, round: Round): Promise<Actor | undefined>
  idOf(address: string, round: Round): Promise<bigint | undefined>
  /**
   * The actor's f410 address if it has one, else its masked id. Undefined if only state could say, and it has no such
   * actor. A caller who knows that the actor `exists` by then lets it be taken from a later round.
   */
  ethereumAddress(address: string, round: Round, exists?: boolean): Promise<Hex | undefined>
  /** The address itself, and the actor's other one: its masked id, or its f410 address. */
  spellingsOf(address: Hex, round: Round): Promise<Hex[]>
  /** Logs and traces show an actor's f410 address. This adds that address for each masked id in a list. */
  withOwnAddresses(addresses: readonly Hex[], round: Round, task?: Task): Promise<readonly Hex[]>
  /** The manifest's name for an actor's code: `evm`, `account`, `ethaccount`, `placeholder`, `multisig` and so on. */
  kindOf(code: Cid, round: Round): Promise<string>
}

export function createActors(
  { node, cache, network }: ChainContext,
  head: Head,
  readObject: ReadObject,
  projections: Projections,
): Actors {
  const actors = cache.namespace<Actor | null>('actor')
  const ids = cache.namespace<bigint | null>('id')
  const kinds = new Map<Cid, string>()

  const spell = async (address: string) =>
    address.startsWith('0x') ? toFilecoinAddress(address as Hex, (await network()).prefix) : address

  /** A projected child has its tipset's key, so where no message has run, the node gives the state before. */
  const projected = (child: Tipset) => child.projection && projections.stateOf(child, child.projection)

  async function get(address: string, { child }: Round) {
    async function read() {
      const [spelled, state] = await Promise.all([spell(address), projected(child)])
      if (state) return (await state.find(spelled))?.actor ?? null
      return (await node.call('StateGetActor', spelled, child.key).catch(absentOn('no-actor'))) ?? null
    }
    return (await actors.get(`${child.parentStateRoot}:${address}`, read)) ?? undefined
  }

  async function idOf(address: string, { child }: Round) {
    async function read() {
      const spelled = await spell(address)
      if (spelled[1] === '0') return BigInt(spelled.slice(2))
      const state = await projected(child)
      if (state) return (await state.find(spelled))?.id ?? null
      const id = await node.call('StateLookupID', spelled, child.key).catch(absentOn('no-actor'))
      return id === undefined ? null : BigInt(id.slice(2))
    }
    return (await ids.get(`${child.parentStateRoot}:${address}`, read)) ?? undefined
  }

  async function ethereumAddress(address: string, round: Round, exists = false): Promise<Hex | undefined> {
    if (address.startsWith('0x')) return ethereumAddress(await spell(address), round, exists)
    const protocol = address[1]
    const own = protocol === '4' ? toEthereumAddress(address) : undefined
    if (own) return own
    const known = head.lastSeen()?.addressesAt(round)
    const seen = known?.get(address)
    if (seen && (exists || seen.height <= round.tipset.height)) return seen.address

    const isKeyAddress = protocol === '1' || protocol === '3'
    const [id, actor] = await Promise.all([idOf(address, round), isKeyAddress ? undefined : get(address, round)])
    const delegated = actor?.delegatedAddress && toEthereumAddress(actor.delegatedAddress)
    const found = delegated || (id === undefined ? undefined : toEthereumAddress(`f0${id}`))
    // An id without an actor may yet be given to one that has an f410 address.
    if (found && (isKeyAddress || actor)) known?.set(address, { address: found, height: round.tipset.height })
    return found
  }

  async function spellingsOf(address: Hex, round: Round) {
    const [own = address, id] = await Promise.all([ethereumAddress(address, round), idOf(address, round)])
    return [...new Set([address, own, id === undefined ? own : maskId(id)])]
  }

  async function withOwnAddresses(addresses: readonly Hex[], round: Round, task = BACKGROUND) {
    const masked = addresses.filter((address) => unmaskId(address) !== undefined)
    const own: (Hex | undefined)[] = []
    for (const ids of chunk(masked, LOOKUPS_AT_ONCE)) {
      own.push(...(await Promise.all(ids.map((id) => ethereumAddress(id, round)))))
      await task.checkpoint()
    }
    return own.length ? [...new Set([...addresses, ...own.flatMap((address) => address ?? [])])] : addresses
  }

  /** Code changes with every network upgrade, and the system actor names the manifest in force. */
  async function learnKinds(round: Round) {
    const system = await get(`${(await network()).prefix}00`, round)
    if (!system) throw new Error('the state has no system actor')
    const manifest = await readObject(decodeSystemState(await readObject(system.head)))
    for (const [name, code] of decodeManifest(manifest)) kinds.set(code, name)
  }

  async function kindOf(code: Cid, round: Round) {
    const known = kinds.get(code)
    if (known) return known
    // Before manifests, code was a name such as fil/7/account.
    const inline = inlineContent(code)
    if (inline) return new TextDecoder().decode(inline).replace(/.*\//, '')
    await learnKinds(round)
    const kind = kinds.get(code)
    if (!kind) throw new Error(`the actor manifest does not list the code ${code}`)
    return kind
  }

  return { get, idOf, ethereumAddress, spellingsOf, withOwnAddresses, kindOf }
}
