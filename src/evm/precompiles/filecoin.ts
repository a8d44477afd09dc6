import {
  encodeAddress,
  type FilecoinAddress,
  formatAddress,
  maskId,
  toEthereumAddress,
  unmaskId,
} from '../../codec/address.ts'
import { EMPTY, fromBigInt, fromHex, type Hex, isUint64 } from '../../codec/bytes.ts'
import { CODEC, encodeCbor, unwrapPayload } from '../../codec/cbor.ts'
import { ACTOR_ID, EXIT, FIRST_ACTOR_EXIT, isPrivateMethod, METHOD, SEND_ERROR } from '../../codec/fvm.ts'
import { encodeNativeInput, encodeNativeOutput, type NativeResult } from '../../codec/native-call.ts'
import { span } from '../../support/index.ts'
import { type Account, isEvmActor } from '../account.ts'
import { atomically, call, childOf, transfer } from '../call.ts'
import { type Frame, spend } from '../frame.ts'
import { exited, InterpreterFallback } from '../outcome.ts'
import { FVM_GAS } from '../prices.ts'
import { FAILED, type Precompile, readAddress, wordAt } from './precompile.ts'

/** The id behind any Filecoin address, or nothing. */
export const resolveAddress: Precompile = async (frame, { input }) => {
  const address = readAddress(input)
  if (!address) return FAILED
  spend(frame, FVM_GAS.lookUp)
  const id = address.protocol === 0 ? address.id : await frame.execution.state.idOf(address)
  return exited(EXIT.ok, id === undefined ? EMPTY : fromBigInt(id, 32))
}

/** The f410 address of an id, or nothing. */
export const lookUpAddress: Precompile = async (frame, { input }) => {
  const id = wordAt(input, 0)
  if (!isUint64(id)) return FAILED
  spend(frame, FVM_GAS.lookUp)
  const { kind, address } = await frame.execution.state.load(maskId(id))
  if (kind === 'absent' || unmaskId(address) !== undefined) return exited(EXIT.ok)
  return exited(EXIT.ok, encodeAddress({ protocol: 4, namespace: ACTOR_ID.addressManager, payload: fromHex(address) }))
}

/** The digest of the beacon's entry for an epoch, which is a signed number. */
export const beaconRandomness: Precompile = async (frame, { input }) => {
  const { block, budget } = frame.execution
  const word = wordAt(input, 0)
  const epoch = BigInt.asIntN(64, word)
  const lookback = block.number - epoch
  if (!isUint64(word) || lookback !== BigInt.asIntN(64, lookback)) return FAILED
  // The FVM takes the way to a future epoch for an enormous one, and so runs out of gas.
  spend(frame, FVM_GAS.randomness + Number(BigInt.asUintN(64, lookback)) * FVM_GAS.perLookbackEpoch)
  budget.read()
  return exited(EXIT.ok, await block.beaconAt(epoch))
}

// The rest are the two precompiles by which a contract sends a native message: to an address, and to an id.

interface ActorCall {
  to: FilecoinAddress
  method: bigint
  value: bigint
  readOnly: boolean
  codec: number
  params: Uint8Array
  gas: bigint
}

const withoutData = (exitCode: number): NativeResult => ({ exitCode, codec: CODEC.none, data: EMPTY })

const isUint32 = (value: bigint) => value < 2n ** 32n

/** The ABI's `bytes` at an offset, read as if zeros followed, or undefined if the FEVM refuses the numbers. */
function bytesAt(data: Uint8Array, offset: bigint): Uint8Array | undefined {
  const rest = data.subarray(Number(offset))
  const length = wordAt(rest, 0)
  if (!isUint32(offset) || !isUint32(length)) return undefined
  // The FEVM allocates it before it checks anything, and could run out of memory.
  if (length > data.length) throw new InterpreterFallback('gives a native message more bytes than it has')
  const bytes = new Uint8Array(Number(length))
  bytes.set(rest.subarray(32, 32 + bytes.length))
  return bytes
}

/** Undefined if the precompile refuses it. */
function readCall(input: Uint8Array, byId: boolean): Omit<ActorCall, 'gas'> | undefined {
  const [method = 0n, value = 0n, flags = 0n, codec = 0n, paramsAt = 0n, target = 0n] = span(0, 5).map((index) =>
    wordAt(input, index),
  )
  if (![method, codec, target].every(isUint64) || flags > 1n) return undefined
  const params = bytesAt(input, paramsAt)
  const to = byId ? { protocol: 0 as const, id: target } : params && readAddress(bytesAt(input, target) ?? EMPTY)
  if (!params || !to || isPrivateMethod(method)) return undefined
  const hasCodec = Number(codec) === CODEC.cbor || (!codec && !params.length)
  return hasCodec ? { to, method, value, readOnly: flags === 1n, codec: Number(codec), params } : undefined
}

/** What the output of a contract's `handle_filecoin_method` says. */
function readResult(output: Uint8Array): NativeResult {
  const [exitCode = 0n, codec = 0n, offset = 0n] = span(0, 2).map((index) => wordAt(output, index))
  const data = isUint32(exitCode) ? bytesAt(output, offset) : undefined
  if (!data || (codec ? Number(codec) !== CODEC.cbor : data.length)) return withoutData(EXIT.serialization)
  if (exitCode && exitCode < FIRST_ACTOR_EXIT) throw new InterpreterFallback("gives an exit code that is only the VM's")
  return { exitCode: Number(exitCode), codec: Number(codec), data }
}

/** A contract takes Ethereum's method as a call, and any other as a call of `handle_filecoin_method`. */
async function sendToContract(frame: Frame, to: Hex, request: ActorCall): Promise<NativeResult> {
  const { method, value, codec, params, gas } = request
  const { state } = frame.execution
  const isEthereum = method === METHOD.evm.invokeContract
  const input = isEthereum ? unwrapPayload(params, codec) : fromHex(encodeNativeInput(method, codec, params))
  if (!input) throw new InterpreterFallback('sends a contract parameters that are no calldata')
  const checkpoint = state.checkpoint()
  const { exitCode, output } = await call(frame, {
    kind: request.readOnly ? 'STATICCALL' : 'CALL',
    to,
    value,
    input,
    gas,
  })
  if (exitCode && exitCode !== EXIT.reverted) return withoutData(exitCode)
  if (exitCode || isEthereum) return { exitCode, codec: CODEC.cbor, data: encodeCbor(output) }
  const result = readResult(output)
  if (result.exitCode) state.revertTo(checkpoint)
  return result
}

/** A payment runs no code, whoever gets it. Nor does anything that is sent to a placeholder. */
async function sendToActor(parent: Frame, { address, kind }: Account, request: ActorCall): Promise<NativeResult> {
  const { method, value, readOnly, codec, params, gas } = request
  const frame = childOf(parent, { address, caller: parent.address, value, readOnly, trace: undefined }, Number(gas))
  const input = fromHex(encodeNativeInput(method, codec, params))
  const start = { kind: readOnly ? 'STATICCALL' : 'CALL', to: address, value, input, isPrecompile: false } as const
  let result = withoutData(EXIT.ok)

  await atomically(parent, start, async () => {
    spend(frame, FVM_GAS.lookUp)
    const paid = transfer(frame, parent.address, address, value)
    if (paid.exitCode) result = withoutData(paid.exitCode)
    else if (method && (kind === 'native' || kind === 'account'))
      throw new InterpreterFallback('calls a built-in actor')
    return exited(result.exitCode, toOutput(result))
  })
  return result
}

/** The FVM makes an actor for a key's address or an Ethereum one, when something is first sent there. */
const canBeMade = (to: FilecoinAddress) =>
  to.protocol === 4 ? to.namespace === ACTOR_ID.addressManager : to.protocol === 1 || to.protocol === 3

/** One that has no Ethereum address is known only by the id that it gets. */
async function sendToNewActor(frame: Frame, request: ActorCall): Promise<NativeResult> {
  const { state } = frame.execution
  const { to, method } = request
  const isBlsZero = to.protocol === 3 && to.payload.every((byte, at) => byte === (at ? 0 : 0xc0))
  if (method || isBlsZero || to.protocol === 4)
    throw new InterpreterFallback('sends an unusual message to a new address')
  const checkpoint = state.checkpoint()
  const address = await state.register(to)
  spend(frame, FVM_GAS.newActor + FVM_GAS.invocation + FVM_GAS.stateWrite)
  state.update(address, { kind: 'account' })
  const result = await sendToActor(frame, state.current(address), request)
  if (result.exitCode) state.revertTo(checkpoint)
  return result
}

async function send(frame: Frame, request: ActorCall): Promise<NativeResult> {
  const { state } = frame.execution
  const { to, method, readOnly } = request
  const named = toEthereumAddress(formatAddress(to))
  const id = named ? undefined : await state.idOf(to)
  const name = id === undefined ? named : maskId(id)
  const target = name && (await state.account(name))

  if (target && isEvmActor(target) && method) return sendToContract(frame, target.address, request)
  if (target && target.kind !== 'absent') return sendToActor(frame, target, request)
  spend(frame, FVM_GAS.lookUp)
  if (!canBeMade(to)) return withoutData(SEND_ERROR.notFound)
  if (readOnly) return withoutData(SEND_ERROR.readOnly)
  return target ? sendToActor(frame, target, request) : sendToNewActor(frame, request)
}

function toOutput({ exitCode, codec, data }: NativeResult): Uint8Array {
  const told = exitCode === EXIT.insufficientFunds ? SEND_ERROR.insufficientFunds : exitCode
  return fromHex(encodeNativeOutput(told, codec, data))
}

/** It succeeds whatever becomes of the message, which its output tells. */
export const callActor =
  (by: 'address' | 'id'): Precompile =>
  async (frame, { kind, input, gas }) => {
    const read = kind === 'DELEGATECALL' && readCall(input, by === 'id')
    if (!read) return FAILED
    const request = { ...read, gas, readOnly: read.readOnly || frame.readOnly }
    const { value, readOnly } = request
    // These two never get as far as the trace.
    const early = value >= 2n ** 128n ? SEND_ERROR.insufficientFunds : value && readOnly && SEND_ERROR.readOnly
    if (early) frame.trace?.passGas()
    const result = early
      ? withoutData(early)
      : await (frame.trace?.playActorCall(frame, request) ?? send(frame, request))
    return exited(EXIT.ok, toOutput(result))
  }
