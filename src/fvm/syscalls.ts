// What an actor may ask of the FVM. A syscall that is not here, such as a proof, ends the run as unsupported.

import { blake2b } from '@noble/hashes/blake2.js'
import { ripemd160 } from '@noble/hashes/legacy.js'
import { sha256 } from '@noble/hashes/sha2.js'
import { concatBytes } from '@noble/hashes/utils.js'
import { Point, recoverPublicKey } from '@noble/secp256k1'
import { fromBigInt, fromHex } from '../codec/bytes.ts'
import { CODEC, encodeCbor } from '../codec/cbor.ts'
import { ACTOR_ID, EXIT, FIRST_ACTOR_EXIT } from '../codec/fvm.ts'
import { blake, keccak } from '../codec/hash.ts'
import { SIGNATURE } from '../codec/message.ts'
import { addressAt, bytesAt, cidAt, halves, write, writeKey } from './abi.ts'
import { codecOf, type IpldBlock, isAllowedCodec, toBlock } from './blocks.ts'
import { checkOpcodes } from './contracts.ts'
import { ERRNO, Exit, fail } from './errors.ts'
import { type ByteString, type FvmActor, FvmUnsupported, fromByteString, toByteString } from './job.ts'
import {
  type ActorInvocation,
  addEffect,
  charge,
  gasAvailable,
  getActor,
  heldBlock,
  hold,
  type MessageContext,
  pay,
  requireActor,
  setActor,
  transfer,
} from './kernel.ts'
import { LIMIT, MILLIGAS } from './prices.ts'
import { emptyActor, ethereumAddressOf } from './state-tree.ts'

/** Its 32-bit arguments are numbers and its 64-bit ones bigints, all unsigned. `out` is where its result goes. */
type Syscall = (frame: ActorInvocation, ...args: never[]) => unknown

function requireWritable({ readOnly }: ActorInvocation, action: string) {
  if (readOnly) fail(ERRNO.readOnly, `cannot ${action} while read-only`)
}

const ownActor = ({ context, self }: ActorInvocation): FvmActor =>
  getActor(context, self) ?? fail(ERRNO.illegalOperation, 'actor deleted')

function requireReachable({ reachable }: ActorInvocation, cid: ByteString) {
  if (!reachable.has(cid)) fail(ERRNO.notFound, 'block not reachable')
}

function chargeForBlock(
  { context }: ActorInvocation,
  name: 'OnBlockOpen' | 'OnBlockCreate',
  { scanned, data, links }: IpldBlock,
) {
  charge(context, 'OnScanIpldLinks', scanned.fields, scanned.cids)
  charge(context, name, data.length, links.length)
}

const ipld: Record<string, Syscall> = {
  block_open(frame, out: number, cidOffset: number) {
    const cid = cidAt(frame, cidOffset)
    charge(frame.context, 'OnBlockOpenBase')
    requireReachable(frame, cid)
    const block = frame.context.machine.tree.block(cid)
    chargeForBlock(frame, 'OnBlockOpen', block)
    if (block.codec === CODEC.raw) checkOpcodes(frame.context.machine, block.data)
    write(frame, out, BigInt(codecOf(cid)), hold(frame, block), block.data.length)
  },
  block_create(frame, out: number, codec: bigint, offset: number, length: number) {
    const data = bytesAt(frame, offset, length)
    if (length > LIMIT.blockBytes) fail(ERRNO.limitExceeded, 'blocks may not be larger than 1MiB')
    if (!isAllowedCodec(Number(codec))) fail(ERRNO.illegalCodec, `codec ${codec} not allowed`)
    const block = toBlock(Number(codec), data.slice())
    chargeForBlock(frame, 'OnBlockCreate', block)
    for (const link of block.links) requireReachable(frame, link)
    write(frame, out, frame.blocks.push(block) - 1)
  },
  block_read(frame, out: number, handle: number, from: number, offset: number, length: number) {
    const { data } = heldBlock(frame, handle)
    const part = data.subarray(from, from + length)
    charge(frame.context, 'OnBlockRead', part.length)
    bytesAt(frame, offset, length).set(part)
    write(frame, out, data.length - from - length)
  },
  block_stat(frame, out: number, handle: number) {
    const { codec, data } = heldBlock(frame, handle)
    write(frame, out, BigInt(codec), data.length)
  },
  block_link(frame, out: number, handle: number, hash: bigint, hashLength: number, offset: number, room: number) {
    const { context } = frame
    if (hash !== BLAKE2B_256 || hashLength !== 32) fail(ERRNO.illegalCid, 'cids must be 32-byte blake2b')
    const block = heldBlock(frame, handle)
    charge(context, 'OnBlockLink', block.data.length)
    const cid = context.machine.tree.putBlock(block)
    frame.reachable.add(cid)
    context.tracer?.link(block)
    writeKey(frame, out, offset, room, cid)
  },
}

const self: Record<string, Syscall> = {
  root(frame, out: number, offset: number, room: number) {
    charge(frame.context, 'OnActorGetRoot')
    const { head } = ownActor(frame)
    frame.reachable.add(head)
    writeKey(frame, out, offset, room, head)
  },
  set_root(frame, cidOffset: number) {
    const head = cidAt(frame, cidOffset)
    requireWritable(frame, 'update the state-root')
    charge(frame.context, 'OnActorSetRoot')
    requireReachable(frame, head)
    setActor(frame.context, frame.self, { ...ownActor(frame), head })
  },
  current_balance: (frame, out: number) =>
    write(frame, out, ...halves(getActor(frame.context, frame.self)?.balance ?? 0n)),
  self_destruct(frame, burnsBalance: number) {
    requireWritable(frame, 'self-destruct')
    const balance = getActor(frame.context, frame.self)?.balance
    if (balance && !burnsBalance) fail(ERRNO.illegalOperation, 'self-destruct with unspent funds')
    if (balance) transfer(frame.context, frame.self, ACTOR_ID.burntFunds, balance)
    setActor(frame.context, frame.self, null)
  },
}

/** The f2 address of the next actor that the message creates. */
function nextActorAddress({ origin, actorsCreated }: MessageContext): ByteString {
  const counters = [fromBigInt(origin.nonce, 8), fromBigInt(BigInt(actorsCreated), 8)]
  return toByteString(
    concatBytes(Uint8Array.of(2), blake(concatBytes(encodeCbor(fromByteString(origin.address)), ...counters), 20)),
  )
}

const actor: Record<string, Syscall> = {
  resolve_address(frame, out: number, offset: number, length: number) {
    const id = frame.context.machine.tree.resolve(addressAt(frame, offset, length))
    write(frame, out, id ?? fail(ERRNO.notFound, 'actor not found'))
  },
  lookup_delegated_address: (frame, out: number, id: bigint, offset: number, room: number) =>
    writeKey(frame, out, offset, room, requireActor(frame.context, id).delegatedAddress ?? ''),
  get_actor_code_cid: (frame, out: number, id: bigint, offset: number, room: number) =>
    writeKey(frame, out, offset, room, requireActor(frame.context, id).code),
  balance_of: (frame, out: number, id: bigint) => write(frame, out, ...halves(requireActor(frame.context, id).balance)),
  get_builtin_actor_type: (frame, out: number, cidOffset: number) =>
    write(frame, out, frame.context.machine.manifest.codes.indexOf(cidAt(frame, cidOffset)) + 1),
  get_code_cid_for_type(frame, out: number, type: number, offset: number, room: number) {
    const code = frame.context.machine.manifest.codes[type - 1]
    writeKey(frame, out, offset, room, code ?? fail(ERRNO.illegalArgument, 'unrecognized actor type'))
  },
  next_actor_address: (frame, out: number, offset: number, room: number) =>
    writeKey(frame, out, offset, room, nextActorAddress(frame.context)),
  create_actor(frame, id: bigint, cidOffset: number, addressOffset: number, addressLength: number) {
    const { context } = frame
    const { tree, manifest } = context.machine
    const [code, placeholder] = [cidAt(frame, cidOffset), manifest.codeOf('placeholder')]
    const address = addressLength ? addressAt(frame, addressOffset, addressLength) : undefined
    if (frame.self !== ACTOR_ID.init) fail(ERRNO.forbidden, 'create_actor is restricted to InitActor')
    requireWritable(frame, 'create an actor')
    if (code === placeholder) fail(ERRNO.forbidden, 'cannot explicitly construct a placeholder actor')
    const old = getActor(context, id)
    if (old && (old.code !== placeholder || old.delegatedAddress !== address))
      fail(ERRNO.forbidden, 'Actor address already exists')
    if (!old) charge(context, 'OnCreateActor', 0)
    setActor(context, id, old ? { ...old, code } : emptyActor(code, address))
    tree.mapAddress(nextActorAddress(context), id)
    if (address) tree.mapAddress(address, id)
    context.actorsCreated++
  },
}

const BLAKE2B_256 = 0xb220n

/** By multihash code, with the gas for a byte. */
const HASHES = new Map<bigint, [hash: (data: Uint8Array) => Uint8Array, gasPerByte: number]>([
  [0x12n, [sha256, 7]],
  [0x1bn, [keccak, 33]],
  [0x1053n, [ripemd160, 35]],
  [BLAKE2B_256, [blake, 10]],
  [0xb240n, [blake2b, 10]],
])

/** The signature is `r s v`. */
function recoverKey(digest: Uint8Array, signature: Uint8Array): Uint8Array | undefined {
  try {
    const recovered = concatBytes(signature.subarray(64), signature.subarray(0, 64))
    return Point.fromBytes(recoverPublicKey(recovered, digest, { prehash: false })).toBytes(false)
  } catch {
    return undefined
  }
}

const crypto: Record<string, Syscall> = {
  hash(frame, out: number, code: bigint, offset: number, length: number, digestOffset: number, room: number) {
    const { machine } = frame.context
    const [hash, gasPerByte] = HASHES.get(code) ?? fail(ERRNO.illegalArgument, `unsupported hash code ${code}`)
    charge(frame.context, 'OnHashing', length, gasPerByte)
    // A contract uses this hash only to derive PREVRANDAO, which an override may have set.
    const isRandao = code === BLAKE2B_256 && ownActor(frame).code === machine.manifest.codeOf('evm')
    const digest = isRandao
      ? fromBigInt(machine.read('prevRandao', undefined), 32)
      : hash(bytesAt(frame, offset, length))
    bytesAt(frame, digestOffset, room).set(digest.subarray(0, room))
    write(frame, out, Math.min(room, digest.length))
  },
  recover_secp_public_key(frame, out: number, digestOffset: number, signatureOffset: number) {
    charge(frame.context, 'OnRecoverSecpPublicKey')
    const key = recoverKey(bytesAt(frame, digestOffset, 32), bytesAt(frame, signatureOffset, 65))
    bytesAt(frame, out, 65).set(key ?? fail(ERRNO.illegalArgument, 'public key recovery failed'))
  },
  verify_signature(frame, out: number, type: number, ...regions: [number, number, number, number, number, number]) {
    const signature = bytesAt(frame, regions[0], regions[1])
    const signer = addressAt(frame, regions[2], regions[3])
    const text = bytesAt(frame, regions[4], regions[5])
    if (type !== SIGNATURE.secp256k1 || signer.charCodeAt(0) !== 1) throw new FvmUnsupported('verifies a BLS signature')
    charge(frame.context, 'OnVerifySignature', text.length)
    const key = signature.length === 65 ? recoverKey(blake(text), signature) : undefined
    write(frame, out, key && toByteString(blake(key, 20)) === signer.slice(1) ? 0 : -1)
  },
}

const TIPSET_CID_PREFIX = toByteString(Uint8Array.of(1, CODEC.dagCbor, 0xa0, 0xe4, 0x02, 32))

const network: Record<string, Syscall> = {
  context(frame, out: number) {
    const { epoch, timestamp, baseFee, chainId, version } = frame.context.machine.block
    write(frame, out, epoch, timestamp, ...halves(baseFee), chainId, version)
  },
  tipset_cid(frame, out: number, epoch: bigint, offset: number, room: number) {
    const { block, read } = frame.context.machine
    if (epoch >= block.epoch) fail(ERRNO.illegalArgument, `epoch ${BigInt.asIntN(64, epoch)} is not in the past`)
    charge(frame.context, 'OnTipsetCid', Number(block.epoch - epoch))
    writeKey(frame, out, offset, room, TIPSET_CID_PREFIX + toByteString(fromHex(read('blockHash', epoch))))
  },
}

const rand: Record<string, Syscall> = {
  get_beacon_randomness(frame, out: number, unsignedEpoch: bigint) {
    const { block, read } = frame.context.machine
    const epoch = BigInt.asIntN(64, unsignedEpoch)
    const lookback = block.epoch - epoch
    if (lookback !== BigInt.asIntN(64, lookback)) fail(ERRNO.illegalArgument, `epoch ${epoch} is in the future`)
    // The way to a future epoch counts as an enormous one, and so runs out of gas.
    charge(frame.context, 'OnGetRandomness', Number(BigInt.asUintN(64, lookback)))
    bytesAt(frame, out, 32).set(read('beacon', epoch))
  },
}

const ENTRY_BYTES = 24
const text = new TextDecoder()

const event: Record<string, Syscall> = {
  emit_event(frame, at: number, count: number, keyAt: number, keyBytes: number, valueAt: number, valueBytes: number) {
    const { context, self } = frame
    requireWritable(frame, 'emit events')
    charge(context, 'OnActorEvent', count, keyBytes, valueBytes)
    if (count > LIMIT.eventEntries || valueBytes > LIMIT.eventValueBytes)
      fail(ERRNO.limitExceeded, 'event exceeded its most entries or bytes')
    const view = new DataView(frame.instance.exports.memory.buffer)
    const entries = Array.from({ length: count }, (_, index) => {
      const field = (offset: number) => view.getUint32(at + index * ENTRY_BYTES + offset, true)
      const [key, value] = [bytesAt(frame, keyAt, field(16)), bytesAt(frame, valueAt, field(20))]
      if (key.length > LIMIT.eventKeyBytes) fail(ERRNO.limitExceeded, 'event key exceeded max size')
      keyAt += key.length
      valueAt += value.length
      return { flags: field(0), codec: field(8), key: text.decode(key), value: value.slice() }
    })
    const emitter = ethereumAddressOf(self, context.machine.tree.actor(self))
    addEffect(context, { kind: 'event', emitter, event: { emitter: Number(self), entries } })
    context.tracer?.event()
  },
}

const MAX_EXIT_MESSAGE_BYTES = 1024

const vm: Record<string, Syscall> = {
  exit(frame, code: number, handle: number, offset: number, length: number) {
    if (code && code < FIRST_ACTOR_EXIT) throw new Exit(EXIT.illegalExitCode, `actor aborted with code ${code}`, handle)
    const message = text.decode(bytesAt(frame, offset, Math.min(length, MAX_EXIT_MESSAGE_BYTES)))
    throw new Exit(code, message || 'actor aborted', handle)
  },
  message_context(frame, out: number) {
    const { context, from, self, method, value, readOnly } = frame
    const { id, nonce } = context.origin
    write(frame, out, id, nonce, from, self, method, ...halves(value), ...halves(context.premium), BigInt(readOnly))
  },
}

const NO_GAS_LIMIT = 2n ** 64n - 1n

const send: Record<string, Syscall> = {
  send(frame, out: number, toOffset: number, toLength: number, method: bigint, handle: number, ...rest: bigint[]) {
    const [high = 0n, low = 0n, gas = 0n, flags = 0n] = rest
    const to = addressAt(frame, toOffset, toLength)
    const [value, readOnly] = [(high << 64n) | low, frame.readOnly || flags === 1n]
    if (flags > 1n) fail(ERRNO.illegalArgument, `invalid send flags: ${flags}`)
    if (readOnly && value) fail(ERRNO.readOnly, 'cannot transfer value when read-only')
    const params = handle ? heldBlock(frame, handle) : undefined
    const gasLimit = gas === NO_GAS_LIMIT ? undefined : Number(gas) * MILLIGAS
    const { exitCode, returned } = frame.context.send({
      from: frame.self,
      to,
      method,
      params,
      value,
      gasLimit,
      readOnly,
    })
    if (returned) write(frame, out, exitCode, hold(frame, returned), BigInt(returned.codec), returned.data.length)
    else write(frame, out, exitCode, 0, 0n, 0)
  },
}

const gas: Record<string, Syscall> = {
  available(frame, out: number) {
    const left = Math.floor(gasAvailable(frame.context) / MILLIGAS)
    frame.context.tracer?.gasLeft(left)
    write(frame, out, BigInt(left))
  },
  charge: (frame, offset: number, length: number, amount: bigint) =>
    pay(frame.context, text.decode(bytesAt(frame, offset, length)), Number(amount) * MILLIGAS),
}

const debug: Record<string, Syscall> = {
  enabled: (frame, out: number) => write(frame, out, frame.context.machine.debugsActors ? 0 : -1),
  log() {},
}

/** By the name of an actor's import, such as `ipld.block_open`. */
export const SYSCALLS: ReadonlyMap<string, Syscall> = new Map(
  Object.entries({ ipld, self, actor, crypto, network, rand, event, vm, send, gas, debug }).flatMap(([space, calls]) =>
    Object.entries(calls).map(([name, syscall]) => [`${space}.${name}`, syscall] as const),
  ),
)
