// Every native method against Lotus, byte for byte, and iso-filecoin's calls.
// lotus-gateway lacks some and rewrites others, so behind it give its own URL as LOTUS_URL.

import { once } from 'node:events'
import { Message } from 'iso-filecoin/message'
import { RPC } from 'iso-filecoin/rpc'
import { accountFromPrivateKey, signMessage } from 'iso-filecoin/wallet'
import { encodeAbiParameters, hexToBytes, parseAbiParameters, parseEther } from 'viem'
import { generatePrivateKey } from 'viem/accounts'
import { expect, test, vi } from 'vitest'
import WebSocket from 'ws'
import { addressBytes } from '../../../src/codec/address.ts'
import { toBase64, toHex } from '../../../src/codec/bytes.ts'
import { wrapPayload } from '../../../src/codec/cbor.ts'
import { assemble, copyTail, op } from '../../../src/evm/assembly.ts'
import { RELAYED_API } from '../../../src/filecoin/index.ts'
import { newAccount, url, walletOf } from '../clients/endpoint.ts'
import { account, contract, hashes, idOf, receipts, toProbe } from './activity.ts'
import { ask, askBoth, lotus, lotusUrl, random } from './nodes.ts'

const native = (method: string, ...params: unknown[]) => lotus(`Filecoin.${method}`, ...params)
const inPath = (version: string) => (base: string) => `${base.replace(/\/rpc\/v1$/, '')}/rpc/${version}`

const height = Number(receipts[3].blockNumber)
const [tipset, child] = [
  await native('ChainGetTipSetByHeight', height, null),
  await native('ChainGetTipSetAfterHeight', height + 1, null),
]
const message = await native('EthGetMessageCidByTransactionHash', hashes[3])
const [sender, callee] = await Promise.all(
  [account.address, contract].map((one) => native('EthAddressToFilecoinAddress', one)),
)
const { Receipt: receipt } = await native('StateSearchMsg', null, message, -1, true)
const miner = tipset.Blocks[0].Miner
const INVOKE = 3_844_450_837
const senderId = await idOf(account.address)
const callOf = (data, From = senderId) => ({
  From,
  To: callee,
  Method: INVOKE,
  Params: toBase64(wrapPayload(hexToBytes(data))),
})
const keys = [null, [], child.Cids]

/** What to try for a parameter, by its name in the table. */
const VALUES = {
  address: [miner, sender, await idOf(contract), 'f099999999', 'nonsense'],
  tipset: keys,
  key: [tipset.Cids],
  from: [tipset.Cids],
  start: [tipset.Cids],
  to: [child.Cids],
  height: [height, 1 + random.below(height)],
  epoch: [height],
  block: [child.Cids[0]],
  message: [message],
  cid: [message, tipset.Blocks[0].ParentStateRoot],
  root: [receipt.EventsRoot],
  filter: [
    { fromHeight: height, toHeight: height },
    { tipsetKey: tipset.Cids, addresses: [callee] },
  ],
  sectors: [null, [0, 1]],
  networkVersion: [await native('StateNetworkVersion', null)],
  verified: [true],
  size: [2048],
  method: [2, 2n ** 64n - 1n],
  params: [null],
  limit: [20],
  allowReplaced: [true],
  ...Object.fromEntries(
    ['instance', 'deadline', 'sector', 'deal', 'allocation', 'claim'].map((name) => [name, [0, 2n ** 63n + 1n]]),
  ),
}

const payment = {
  From: sender,
  To: callee,
  Value: '1',
  GasLimit: 10_000_000,
  GasPremium: '100000',
  GasFeeCap: '200000',
}
const messages = [
  callOf(toProbe('who')),
  callOf(toProbe('fail', 0n), 'f00'),
  { From: 'f00', To: miner, Method: 2 },
  { from: 'f00', to: miner, method: 2n ** 64n - 1n },
  payment,
]

/** For methods whose parameters the names do not tell. */
const SPECIAL = {
  StateCall: messages.flatMap((one) => keys.map((key) => [one, key])),
  StateReplay: [
    [tipset.Cids, message],
    [null, message],
  ],
  StateSearchMsg: [
    [child.Cids, message, 20, true],
    [tipset.Cids, message, 0, false],
  ],
  StateWaitMsg: [[message, 1, 20, true]],
  ChainHead: [[]],
  GasEstimateFeeCap: [[payment, 10, null]],
  GasEstimateGasLimit: [[{ From: sender, To: miner, Nonce: 0 }, child.Cids]],
  GasEstimateMessageGas: [
    [payment, null, null],
    [{ ...callOf(toProbe('fail', 0n)), Nonce: 2n ** 63n }, { MaxFee: '0' }, null],
  ],
  MpoolPush: [[{ Message: payment, Signature: { Type: 3, Data: toBase64(new Uint8Array(65)) } }]],
  MpoolGetNonce: [[miner], ['f0100']],
}
const AT_V2 = {
  ChainGetTipSet: [[{ tag: 'latest' }], [{ key: tipset.Cids }], [{ height: { at: height, previous: true } }]],
  StateGetActor: [
    [callee, { tag: 'latest' }],
    ['f099999999', { key: child.Cids }],
  ],
  StateGetID: [[callee, { tag: 'latest' }]],
  ChainGetTipSetFinalityStatus: [[]],
}
const AT_V0 = {
  Version: [[]],
  StateSearchMsg: [[message]],
  StateWaitMsg: [[message, 1]],
  StateGetReceipt: [[message, null]],
}
/** The pool changes between two questions, and the node adds noise to a premium. iso-filecoin's test uses them. */
const UNSTEADY = ['MpoolPending', 'GasEstimateGasPremium', 'MpoolPushUntrusted']

const paramsOf = (name: string) =>
  SPECIAL[name] ??
  Object.keys(RELAYED_API[name].params).reduce(
    (rows, param) => rows.flatMap((row) => VALUES[param].map((one) => [...row, one])),
    [[]],
  )

const atV1 = Object.keys({ ...SPECIAL, ...RELAYED_API }).filter(
  (name) => !UNSTEADY.includes(name) && !/StateGetID|FinalityStatus/.test(name),
)
const cases = [
  ...atV1.map((name) => ['v1', name, paramsOf(name)]),
  ...Object.entries(AT_V2).map((entry) => ['v2', ...entry]),
  ...Object.entries(AT_V0).map((entry) => ['v0', ...entry]),
]

/** How long a call took is all that two runs of it differ in. */
const steady = ({ text, error }) => error ?? text.replace(/"(Duration|tt)":\d+/g, '')

// Searches go first, while their message is within the look-back.
test.for(cases.sort(([, a], [, b]) => Number(/(Msg|Receipt)$/.test(b)) - Number(/(Msg|Receipt)$/.test(a))))(
  '/rpc/%s %s',
  async ([version, name, rows]) => {
    for (const params of rows) {
      const { theirs, own } = await askBoth(`Filecoin.${name}`, params, inPath(version))
      expect(
        steady(own),
        String(params.map((param) => JSON.stringify(param, (_, v) => (typeof v === 'bigint' ? String(v) : v)))),
      ).toEqual(steady(theirs))
    }
  },
)

test('StateCall of code that never ends, or that looks at its gas, does not hang the node', async () => {
  const loop = '5b5f56'
  const loopIfAmple = '5b5a6402540be4001060005700'
  for (const code of [loop, loopIfAmple]) {
    const creation = { From: senderId, To: 'f010', Method: 4, Params: toBase64(wrapPayload(hexToBytes(`0x${code}`))) }
    const { result, error } = await ask(url, 'Filecoin.StateCall', [creation, null])
    expect(error?.message ?? `exit ${result.MsgRct.ExitCode}`).toMatch(/not shown to end|exit (0|7)$/)
  }
})

test('channels give what Lotus gives', async () => {
  const filter = { addresses: [callee], fromHeight: height }
  async function listen(at: string, method: string, params: unknown[]) {
    const socket = new WebSocket(at.replace(/^http/, 'ws'))
    const values = []
    socket.on('message', (data) => values.push(...(JSON.parse(String(data)).params?.slice(1).flat() ?? [])))
    await once(socket, 'open')
    socket.send(JSON.stringify({ jsonrpc: '2.0', id: 1, method, params }))
    await vi.waitUntil(() => values.length >= 30 || (!params.length && values.length >= 5), { timeout: 1_800_000 })
    socket.close()
    return values
  }
  const both = (method: string, ...params: unknown[]) =>
    Promise.all([lotusUrl, url].map((at) => listen(at, method, params)))
  const [changes, events] = await Promise.all([
    both('Filecoin.ChainNotify'),
    both('Filecoin.SubscribeActorEventsRaw', filter),
  ])
  expect(changes[1][0].Type).toBe('current')
  expect(changes[0]).toEqual(expect.arrayContaining(changes[1].slice(2, 4)))
  expect(events[1].slice(0, 30)).toEqual(events[0].slice(0, 30))
})

/** Only a contract can pay an f1 address, by the precompile that calls an actor. */
async function fund(address: string) {
  const [value, to] = [parseEther('1'), toHex(addressBytes(address))]
  const input = hexToBytes(
    encodeAbiParameters(parseAbiParameters('uint64, uint256, uint64, uint64, bytes, bytes'), [
      0n,
      value,
      0n,
      0n,
      '0x',
      to,
    ]),
  )
  const data = toHex(
    assemble(
      copyTail(input.length),
      op('DELEGATECALL', 'GAS', (0xfen << 152n) + 3n, 0, input.length, 0, 0),
      'STOP',
      input,
    ),
  )
  const wallet = walletOf((await newAccount()).key)
  await wallet.waitForTransactionReceipt({ hash: await wallet.sendTransaction({ data, value, gas: 100_000_000n }) })
}

test("iso-filecoin's calls work", async () => {
  const network = sender.startsWith('t') ? 'testnet' : 'mainnet'
  const rpc = new RPC({ api: url, network })
  const own = accountFromPrivateKey(hexToBytes(generatePrivateKey()), 'SECP256K1', network)
  const from = own.address.toString()
  async function resultOf(answer) {
    const { result, error } = await answer
    if (error) throw error
    return result
  }
  await fund(from)
  expect(await resultOf(rpc.version())).toEqual(await native('Version'))
  expect(await resultOf(rpc.networkName())).toBe(await native('StateNetworkName'))
  expect(await resultOf(rpc.balance(from))).toBe(String(parseEther('1')))
  expect(await resultOf(rpc.nonce(from))).toBe(0)
  expect((await resultOf(rpc.chainHead())).Height).toBeGreaterThan(height)
  expect(await resultOf(rpc.getTipSetByHeight({ height }))).toEqual(tipset)
  const id = await resultOf(rpc.stateLookupID({ address: from }))
  expect(await resultOf(rpc.getIDAddress({ address: from, safety: 'latest' }))).toBe(id)
  expect(await resultOf(rpc.stateAccountKey({ address: id }))).toBe(from)
  expect(await resultOf(rpc.filecoinAddressToEthAddress({ address: from, blockNumber: 'latest' }))).toMatch(/^0xff0/)

  // This asks for the nonce and estimates the gas.
  const msg = await new Message({ from, to: sender, value: '5' }).prepare(rpc)
  const cid = await resultOf(rpc.pushMessage({ msg, signature: signMessage(own.privateKey, 'SECP256K1', msg) }))
  expect(await resultOf(rpc.waitMsg({ cid }, { timeout: 600_000 }))).toEqual(
    await native('StateWaitMsg', cid, 2, 100, false),
  )
})
