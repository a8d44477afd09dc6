import { concat, encodeAbiParameters, type Hex, multicall3Abi, numberToHex, pad, parseAbiParameters, size } from 'viem'
import { maskId } from '../../../../src/codec/address.ts'
import { fromHex, toHex } from '../../../../src/codec/bytes.ts'
import { encodeCbor } from '../../../../src/codec/cbor.ts'
import { SINCE } from '../../../../src/codec/network-versions.ts'
import { asm, calling, creating, op, write } from '../../../support/assembly.ts'
import { ask } from '../compare.ts'
import { invoke, multicall3Bytecode } from '../contracts.ts'
import { compile, newAddress, type Suite } from './case.ts'
import { deploySafe } from './safe.ts'

const BURNT_FUNDS = 99n
const UNUSED_ID = 2n ** 40n
const PRECOMPILE = { resolve: 1, callById: 5, randomness: 6 }
const GET_OWNER = 3275365574n
const INVOKE = 3844450837n
const CBOR = 0x51n
const BLS_G1_ADD = numberToHex(0x0b, { size: 20 })
const BLS_MAP_TO_G1 = numberToHex(0x10, { size: 20 })
const BY_ID = parseAbiParameters('uint64 method, uint256 value, uint64 flags, uint64 codec, bytes params, uint64 id')

const f410 = (address: Hex) => concat(['0x040a', address])
const word = (value: bigint) => numberToHex(value, { size: 32 })

/** A constructor that deploys a contract, calls it and reverts with the answer, since Lotus shows no other output. */
const deployless = (bytecode: Hex, data: Hex) =>
  asm(
    creating(bytecode),
    write(0, data),
    calling('DUP6', { input: [0, size(data)] }),
    op('RETURNDATACOPY', 0, 0, 'RETURNDATASIZE'),
    op('REVERT', 0, 'RETURNDATASIZE'),
  )

const suite: Suite = async (setting) => {
  const { owner, lotus, deploy, read } = setting
  const compiled = compile('Actors.sol', 'Actors')
  const actors = await deploy(compiled)
  const multicall = await deploy({ abi: multicall3Abi, bytecode: multicall3Bytecode })
  const { createWallet, execute } = await deploySafe(setting)
  const wallet = await createWallet()
  const miner = BigInt((await ask(lotus, 'Filecoin.StateListMiners', null)).result[0].slice(2))
  const epoch = BigInt((await ask(lotus, 'eth_blockNumber')).result)
  const hasRandomness = (await ask(lotus, 'Filecoin.StateNetworkVersion', null)).result >= SINCE.beaconRandomness

  const on = (name: string, ...args: unknown[]) => ({ from: owner, ...invoke(actors, name, ...args) })
  const paying = (name: string, to: unknown) => ({ request: { ...on(name, to), value: '0x64' }, send: true })
  const byId = (method: bigint, id: bigint, value = 0n, flags = 0n) =>
    on('precompile', PRECOMPILE.callById, encodeAbiParameters(BY_ID, [method, value, flags, 0n, '0x', id]))
  const [ownId] = (await read(actors, 'resolve', actors.address)) as [bigint]
  const toItself = (method: bigint, params: Hex) =>
    on('precompile', PRECOMPILE.callById, encodeAbiParameters(BY_ID, [method, 0n, 0n, CBOR, params, ownId]))
  const asCalldata = ({ data }: { data: Hex }) => toHex(encodeCbor(fromHex(data)))
  const forwarding = (to: Hex, input: Hex, value: Hex = '0x0') => ({ ...on('forward', to, input), value })
  const randomness = (at: bigint) => on('precompile', PRECOMPILE.randomness, word(at))
  const resolving = (address: Hex) => on('precompile', PRECOMPILE.resolve, address)
  const reads = [on('owner', miner), on('power', miner)].map(({ to, data }) => [to, false, data])

  return async () => [
    { name: "a miner's owner", request: on('owner', miner), send: true },
    { name: "a miner's owner, from a new wallet", request: { ...on('owner', miner), from: newAddress() } },
    { name: "a miner's owner, from a contract", request: { ...on('owner', miner), from: wallet.address } },
    {
      name: "a miner's owner, without deploying",
      request: { data: deployless(compiled.bytecode, on('owner', miner).data) },
      ends: 'reverted',
    },
    { name: "a miner's owner, in Multicall3", request: invoke(multicall, 'aggregate3', reads) },
    { name: "a miner's owner, through a Safe", request: execute(wallet, invoke(actors, 'owner', miner)), send: true },
    { name: "a miner's owner, without the read-only flag", request: byId(GET_OWNER, miner) },
    { name: "a miner's available balance", request: on('available', miner) },
    { name: "a miner's power", request: on('power', miner) },
    { name: 'an escrow balance', request: on('escrow', f410(owner)) },
    { name: 'a deal that does not exist', request: on('dealClient', 2n ** 40n) },
    { name: "DataCap's name", request: on('dataCapName') },
    { name: 'a method that an actor lacks', request: byId(GET_OWNER, BURNT_FUNDS + 1n, 0n, 1n) },
    { name: 'a method of an unused id', request: byId(GET_OWNER, UNUSED_ID, 0n, 1n) },
    { name: 'an id and its address', request: on('resolve', owner) },
    { name: 'an f4 address with a namespace of 2^63', request: resolving('0x048080808080808080800101') },
    { name: 'a malformed address', request: resolving('0x01aa') },
    { name: 'a burn', ...paying('payId', BURNT_FUNDS) },
    { name: 'a payment to a miner', ...paying('payId', miner) },
    { name: 'a payment to a Safe', ...paying('pay', f410(wallet.address)) },
    { name: 'a payment to a new Ethereum address', ...paying('pay', f410(newAddress())) },
    { name: 'a payment to a new f1 address', ...paying('pay', concat(['0x01', newAddress()])) },
    { name: 'a payment to an f2 address without an actor', ...paying('pay', concat(['0x02', newAddress()])) },
    { name: 'a payment to an unused id', ...paying('payId', UNUSED_ID) },
    { name: 'a payment of too much', request: byId(0n, BURNT_FUNDS, 2n ** 100n), send: true },
    { name: 'a read-only payment', request: { ...byId(0n, BURNT_FUNDS, 1n, 1n) } },
    { name: 'the id of a new f1 address', request: paying('payAndResolve', concat(['0x01', newAddress()])).request },
    { name: 'the id of a new Ethereum address', request: paying('payAndResolve', f410(newAddress())).request },
    { name: 'a call to a miner', request: forwarding(maskId(miner), '0x12345678', '0x1'), send: true },
    { name: 'a call to the reward actor', request: forwarding(maskId(2), '0x') },
    { name: 'a native message to a contract', request: toItself(GET_OWNER, '0x00'), send: true },
    { name: 'a native message that a contract refuses', request: toItself(GET_OWNER, '0x11'), send: true },
    { name: 'a call as a native message', request: toItself(INVOKE, asCalldata(on('resolve', owner))), send: true },
    { name: 'a native message that reverts', request: toItself(INVOKE, asCalldata({ data: '0x12345678' })) },
    { name: 'a point of BLS12-381', request: forwarding(BLS_MAP_TO_G1, pad('0x07', { size: 64 })), send: true },
    { name: 'bad input for BLS12-381', request: forwarding(BLS_G1_ADD, '0x01') },
    { name: 'a deposit in escrow', ...paying('addEscrow', f410(owner)) },
    { name: 'beacon randomness', request: randomness(epoch), send: true },
    {
      name: 'future beacon randomness',
      request: randomness(epoch + 1_000_000n),
      ...(hasRandomness && { ends: 'out of gas' }),
    },
    { name: 'beacon randomness before genesis', request: randomness(2n ** 64n - 5n) },
    { name: 'beacon randomness of no epoch', request: randomness(2n ** 64n) },
  ]
}

export default suite
