// How a syscall reads its arguments from an actor's memory, and writes its result there.

import { decodeAddress } from '../codec/address.ts'
import { readCid } from './blocks.ts'
import { ERRNO, fail } from './errors.ts'
import { type ByteString, FvmUnsupported, fromByteString, toByteString } from './job.ts'
import type { ActorInvocation } from './kernel.ts'

export function bytesAt({ instance }: ActorInvocation, offset: number, length: number): Uint8Array {
  const { buffer } = instance.exports.memory
  if (offset + length > buffer.byteLength) fail(ERRNO.illegalArgument, `buffer ${offset} is out of bounds`)
  return new Uint8Array(buffer, offset, length)
}

/** Writes a packed struct: a number takes 32 bits, and a bigint 64. */
export function write({ instance }: ActorInvocation, out: number, ...fields: (number | bigint)[]) {
  const view = new DataView(instance.exports.memory.buffer)
  for (const field of fields) {
    if (typeof field === 'number') view.setUint32(out, field, true)
    else view.setBigUint64(out, field, true)
    out += typeof field === 'number' ? 4 : 8
  }
}

/** An amount of FIL takes 128 bits. */
export function halves(amount: bigint): [low: bigint, high: bigint] {
  if (amount >> 128n) throw new FvmUnsupported('uses an amount of over 128 bits')
  return [amount, amount >> 64n]
}

export function writeKey(frame: ActorInvocation, out: number, offset: number, room: number, key: ByteString) {
  if (key.length > room) fail(ERRNO.bufferTooSmall, 'output buffer is too small')
  bytesAt(frame, offset, room).set(fromByteString(key))
  write(frame, out, key.length)
}

export const cidAt = ({ instance }: ActorInvocation, offset: number) =>
  readCid(new Uint8Array(instance.exports.memory.buffer).subarray(offset)).key

export function addressAt(frame: ActorInvocation, offset: number, length: number): ByteString {
  const bytes = bytesAt(frame, offset, length)
  try {
    decodeAddress(bytes)
  } catch {
    fail(ERRNO.illegalArgument, 'invalid address')
  }
  return toByteString(bytes)
}
