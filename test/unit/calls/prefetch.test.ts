import { encodeFunctionData, pad } from 'viem'
import { expect, test, vi } from 'vitest'
import { toFilecoinAddress } from '../../../src/codec/address.ts'
import { fromBase64, toHex } from '../../../src/codec/bytes.ts'
import { unwrapPayload } from '../../../src/codec/cbor.ts'
import { hashToCid } from '../../../src/codec/cid.ts'
import { address } from '../../support/evm.ts'
import { useGateway } from '../../support/gateway.ts'
import { contracts, type Json, scenario } from '../../support/recording.ts'

const { Token } = scenario.contracts
const data = encodeFunctionData({
  abi: contracts.Token.abi,
  functionName: 'balanceOf',
  args: [scenario.accounts.alice.address],
})
const OVERRIDE = { [address(1)]: { balance: '0x1' } }
const [WRITTEN, ABSENT] = [hashToCid(pad('0x1')), hashToCid(pad('0x2'))]

const frame = (Method: number, contract: string | undefined, operations: string[][], Subcalls: Json = null) => ({
  Msg: { Method },
  InvokedActor: {
    State: { Code: { '/': ABSENT }, Head: { '/': ABSENT }, Nonce: 0, Balance: '0', DelegatedAddress: contract },
  },
  GasCharges: [{ Name: 'wasm_exec', tg: 1, cg: 1, sg: 0, tt: 0 }],
  Subcalls,
  IpldOps: operations.map(([Op, cid]) => ({ Op, Cid: { '/': cid }, Size: 1 })),
})

/** As Lotus traces a deployment whose constructor calls the token. */
function traceOf(cids: string[]) {
  const reads = [...cids.map((cid) => ['Get', cid]), ['Put', WRITTEN], ['Get', WRITTEN]]
  const called = frame(3844450837, toFilecoinAddress(Token, 't'), reads)
  const deployment = frame(1, toFilecoinAddress(address(0xabc), 't'), [['Get', ABSENT]], [called])
  return { result: { ExecutionTrace: frame(4, undefined, [], [frame(3, undefined, [['Get', ABSENT]], [deployment])]) } }
}

/** A gateway whose node has its Ethereum API off. `holdActors` keeps StateGetActor waiting, and gives what ends that. */
async function start(stateCall: () => Json, isFar = true) {
  const [objects, messages]: Json[][] = [[], []]
  let held: Promise<void> | undefined
  let release = () => {}
  async function intercept(method: string, [first]: Json[]) {
    if (method === 'Filecoin.EthCall')
      return { error: { code: 1, message: 'module disabled, enable with Fevm.EnableEthRPC' } }
    if (method === 'Filecoin.StateCall') return messages.push(first) && stateCall()
    if (method === 'Filecoin.ChainReadObj') objects.push(first['/'])
    if (method === 'Filecoin.StateGetActor') await held
  }
  const gateway = await useGateway({ node: { intercept }, settings: { indexWindow: 0 } })
  await gateway.call('eth_getCode', scenario.contracts.Probe)
  vi.spyOn(gateway.chain.node, 'isCostly').mockReturnValue(isFar)
  objects.length = 0
  const holdActors = () => {
    held = new Promise((resolve) => (release = resolve))
    return release
  }
  return { ...gateway, objects, messages, holdActors }
}

async function readAlone() {
  const near = await start(() => undefined, false)
  const balance = await near.call('eth_call', { to: Token, data })
  expect(near.messages).toEqual([])
  return { balance, needed: near.objects }
}

test.each([
  ['with the Ethereum API off', []],
  ['with an override', [OVERRIDE]],
])("%s, a cold call's blocks are all asked for as soon as the node has run it", async (_, overrides) => {
  const { balance, needed } = await readAlone()
  const gateway = await start(() => traceOf(needed))
  const readObject = vi.spyOn(gateway.chain.node, 'call')
  const asked = () => readObject.mock.calls.flatMap(([method, cid]) => (method === 'ChainReadObj' ? [cid] : []))
  const release = gateway.holdActors()
  const answer = gateway.call('eth_call', { to: Token, data }, 'latest', ...overrides)
  // By itself the gateway could not know any of them before it has the actor.
  await expect.poll(asked).toEqual(needed)
  release()
  expect([await answer, needed.length > 2, gateway.messages.length]).toEqual([balance, true, 1])
  expect(gateway.objects.toSorted()).toEqual(needed.toSorted())
})

test.each([
  ['names blocks that do not exist', () => traceOf([ABSENT, 'no CID'])],
  ['names none', () => traceOf([])],
  ['has another shape', () => ({ result: { ExecutionTrace: 7 } })],
  ['is refused', () => ({ error: { code: 1, message: 'something odd' } })],
])("the answer is the same where the node's run %s", async (_, stateCall) => {
  const gateway = await start(stateCall)
  expect(await gateway.call('eth_call', { to: Token, data })).toBe((await readAlone()).balance)
})

test('the node runs the call inside a constructor, with limited gas', async () => {
  const gateway = await start(() => traceOf([]))
  await gateway.call('eth_call', { to: Token, data })
  const initcode = toHex(unwrapPayload(fromBase64(gateway.messages[0].Params)))
  const { structLogs } = await gateway.call('debug_traceCall', { data: initcode }, 'latest')
  const calls = structLogs.filter(({ op }) => op === 'CALL').map(({ stack }) => stack.slice(-3).map(BigInt))
  expect(calls).toEqual([[0n, BigInt(Token), 1_000_000_000n]])
  const slotOf = (steps: Json[]) => steps.find(({ op }) => op === 'SLOAD').stack.at(-1)
  const direct = await gateway.call('debug_traceCall', { to: Token, data }, 'latest')
  expect(slotOf(structLogs)).toBe(slotOf(direct.structLogs))
})

test.each([
  ['a precompile, which would ignore the limit', address(5), {}],
  ["Filecoin's precompile", `0xfe${'0'.repeat(37)}3`, {}],
  ['a contract whose code is overridden', Token, { [Token]: { code: '0x00' } }],
])('the node is not asked to run a call to %s', async (_, to, overrides) => {
  const gateway = await start(() => traceOf([]))
  await gateway.call('eth_call', { to, data }, 'latest', { ...OVERRIDE, ...overrides })
  expect(gateway.messages).toEqual([])
})
