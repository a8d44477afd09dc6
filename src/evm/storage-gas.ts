// The FEVM pays for storage by the node of its trie: once in a frame to load one, and again at each flush to write one.
// A slot's nodes are those that were read for it from the chain, and those that the run's own writes may have added.

import { KAMT_LEVELS, type StoredSlot, toKamtDigits } from '../codec/kamt.ts'
import { FVM_GAS } from './prices.ts'

/** The most that a key and its value, or a link, take in a node. */
const POINTER_BYTES = 80
const MAX_NODE_BYTES = 32 * POINTER_BYTES

/** The keys that a run has written to one trie, as a trie of their own that has a node wherever two of them part. */
export interface WrittenKeys {
  level: number
  /** Any one of the keys below. */
  key: string
  children: Map<string | undefined, WrittenKeys>
}

const NO_CHILDREN: WrittenKeys['children'] = new Map()
const leafOf = (key: string): WrittenKeys => ({ level: KAMT_LEVELS, key, children: NO_CHILDREN })

export const noWrittenKeys = (): WrittenKeys => ({ level: 0, key: '', children: new Map() })

function sharedLevels(node: WrittenKeys, key: string): number {
  let level = 0
  while (level < node.level && key[level] === node.key[level]) level++
  return level
}

function insert(node: WrittenKeys | undefined, key: string): WrittenKeys {
  if (!node) return leafOf(key)
  const level = sharedLevels(node, key)
  if (level === KAMT_LEVELS) return node
  const parent = level === node.level ? node : { level, key, children: new Map([[node.key[level], node]]) }
  parent.children.set(key[level], insert(parent.children.get(key[level]), key))
  return parent
}

export function addWrittenKey(root: WrittenKeys, slot: bigint): void {
  insert(root, toKamtDigits(slot))
}

/** What is known of the way to a slot. */
export interface SlotPath {
  slot: bigint
  stored: StoredSlot
  written: WrittenKeys
}

/** The most bytes of each node that may be on the way to a key, by its level. */
function nodesOn(key: string, { stored, written }: SlotPath): Map<number, number> {
  const nodes = new Map([[0, 0]])
  const hasWrites = written.children.size > 0
  for (const { level, bytes } of stored.path) nodes.set(level, bytes + (hasWrites ? POINTER_BYTES : 0))
  if (!hasWrites) return nodes
  let node: WrittenKeys | undefined = written
  for (; node?.children.size && sharedLevels(node, key) === node.level; node = node.children.get(key[node.level]))
    nodes.set(node.level, Math.min(MAX_NODE_BYTES, (nodes.get(node.level) ?? 0) + node.children.size * POINTER_BYTES))
  // Where a new key parts from a stored one, at a level that is not known.
  if (stored.path.length && !stored.value) nodes.set(KAMT_LEVELS, 2 * POINTER_BYTES)
  return nodes
}

/** The nodes that a frame has loaded, and those that it must write, each named by its trie and the start of its keys. */
export interface NodeCache {
  loaded: Set<string>
  dirty: Set<string>
}

export const emptyNodeCache = (): NodeCache => ({ loaded: new Set(), dirty: new Set() })

const isAdded = (set: Set<string>, name: string) => set.size < set.add(name).size

/** The Filecoin gas of reading a slot, and of what changing it adds to the next flush. */
export function slotGas(cache: NodeCache, trie: 'storage' | 'transient', path: SlotPath, isWrite: boolean): number {
  const key = toKamtDigits(path.slot)
  let gas = isWrite && !cache.dirty.size ? FVM_GAS.stateWrite : 0
  if (isWrite && isAdded(cache.dirty, `${trie}=${key}`)) gas += POINTER_BYTES * FVM_GAS.perWrittenNodeByte
  for (const [level, bytes] of nodesOn(key, path)) {
    const name = trie + key.slice(0, level)
    gas += FVM_GAS.nodeVisit
    // The root comes with the contract.
    if (level && isAdded(cache.loaded, name)) gas += FVM_GAS.nodeRead + bytes * FVM_GAS.perReadNodeByte
    if (isWrite && isAdded(cache.dirty, name)) gas += FVM_GAS.nodeWrite + bytes * FVM_GAS.perWrittenNodeByte
  }
  return gas
}
