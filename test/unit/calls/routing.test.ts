import { CID } from 'multiformats/cid'
import { encodeFunctionData, type Hex } from 'viem'
import { expect, test } from 'vitest'
import { EMPTY, fromHex, toBase64 } from '../../../src/codec/bytes.ts'
import { encodeCbor } from '../../../src/codec/cbor.ts'
import { cidOf } from '../../../src/codec/cid.ts'
import type { SettingsInput } from '../../../src/settings/index.ts'
import { returning } from '../../support/assembly.ts'
import { useGateway } from '../../support/gateway.ts'
import { contracts, type Json, scenario } from '../../support/recording.ts'

const { Probe, Token } = scenario.contracts
const { alice, ghost } = scenario.accounts

const probing = (from: Hex, functionName: string, ...args: unknown[]) => ({
  from,
  to: Probe,
  data: encodeFunctionData({ abi: contracts.Probe.abi, functionName, args }),
})
const endless = (from: Hex = alice.address) => probing(from, 'burn', 10n ** 12n)
const callingActor = (from: Hex) => probing(from, 'callActor', 4n, 3275365574n, 0n, '0x')

interface Script {
  profile?: 'full' | 'gateway'
  settings?: SettingsInput
  exitCode?: number
  gasUsed?: number
  charge?: string
  keepsToLimit?: boolean
  /** What a message returns, by its method. */
  returns?: Record<number, unknown>
}

/** Asks a gateway whose node gives every message that it runs the same result, and lists what it was asked to run. */
async function route(
  request: object,
  { profile = 'full', settings, exitCode = 0, gasUsed = 1, charge = 'wasm_exec', keepsToLimit, returns }: Script = {},
) {
  const ran: { method: string; messages: Json[] }[] = []
  const receipt = ({ Method }: Json) => ({
    ExitCode: exitCode,
    Return: toBase64(encodeCbor(returns?.[Method] ?? Uint8Array.of(7))),
    GasUsed: gasUsed,
    ReturnCodec: 0x51,
  })
  const result = (Msg: Json) => ({
    MsgCid: { '/': scenario.transactions.nest.cid },
    Msg,
    MsgRct: receipt(Msg),
    GasCost: { MinerTip: '0', MinerPenalty: '0' },
    ExecutionTrace: {
      Msg: { ...Msg, ParamsCodec: 0x51, ReadOnly: false },
      MsgRct: receipt(Msg),
      GasCharges: [{ Name: charge, tg: 1, cg: 1, sg: 0, tt: 0 }],
      Subcalls: null,
    },
    Error: '',
  })
  function intercept(name: string, params: Json) {
    const method = name.replace('Filecoin.', '')
    if (keepsToLimit && method === 'StateCall' && params[0].GasLimit === 1)
      return { result: { ...result(params[0]), MsgRct: { ...receipt(params[0]), ExitCode: 7 } } }
    const messages =
      method === 'StateCall' ? [params[0]] : method === 'StateCompute' && profile === 'full' ? params[1] : undefined
    if (!messages?.length || messages[0].GasLimit === 1) return undefined
    ran.push({ method, messages })
    return { result: method === 'StateCall' ? result(params[0]) : { Trace: messages.map(result) } }
  }
  const gateway = await useGateway({ node: { profile, intercept }, settings: { callGas: 200_000, ...settings } })
  const { result: output, error } = await gateway.ethereum.ask('eth_call', [request])
  return {
    answer: output ?? error.message,
    methods: ran.map(({ method }) => method),
    messages: ran.flatMap(({ messages }) => messages),
  }
}

test('a call that exceeds the budget goes to StateCompute within the gas of a block', async () => {
  const { answer, methods, messages } = await route(endless(), { exitCode: 7 })
  expect([answer, methods]).toEqual(['out of gas', ['StateCompute']])
  expect(messages).toMatchObject([{ GasFeeCap: '0', GasLimit: 9_999_910_300 }])
})

test('an absent sender is first given an actor', async () => {
  const { answer, messages } = await route(callingActor(ghost.address))
  expect(answer).toBe('0x07')
  expect(messages).toMatchObject([{ Method: 0, Value: '0', To: messages[1].From }, { Nonce: 0 }])
})

test('a constructor that runs on the node gives the code that it left, also if that is none', async () => {
  const { chain } = await useGateway()
  const { bytecode = '' } = (await (await chain.stateAt('latest')).account(Token))?.contract ?? {}
  const leaving = async (code: string) =>
    (
      await route(
        { from: alice.address, data: returning('GAS') },
        { returns: { 4: [2000, null, fromHex(ghost.address)], 3: CID.parse(code) } },
      )
    ).answer
  expect([await leaving(bytecode), await leaving(cidOf(EMPTY))]).toEqual([contracts.Token.deployedBytecode, '0x'])
})

test("a contract's call, which only StateCall would take, is refused by a node that ignores its gas limit", async () => {
  for (const profile of ['full', 'gateway'] as const)
    expect(await route(callingActor(Token), { profile })).toMatchObject({
      answer: expect.stringMatching(/needs the Filecoin node/),
      methods: [],
    })
})

test('it goes to a node that keeps to the limit', async () => {
  expect(await route(callingActor(Token), { keepsToLimit: true })).toMatchObject({
    answer: '0x07',
    methods: ['StateCall'],
    messages: [{ GasLimit: expect.toSatisfy((gas) => gas > 9e9 && gas < 1e10) }],
  })
})

test('an answer of StateCall that a block could not have given is not passed on', async () => {
  const request = callingActor(alice.address)
  const node = { profile: 'gateway', keepsToLimit: true } as const
  expect((await route(request, { ...node, charge: 'OnNetworkContext' })).answer).toMatch(/would show it the next one/)
  expect((await route(request, { ...node, gasUsed: 1e10 + 1 })).answer).toBe('out of gas')
  expect((await route(callingActor(ghost.address), node)).answer).toMatch(/no sender without an actor/)
})

test('an outage while reading state is no revert', async () => {
  const intercept = (method: string) =>
    method === 'Filecoin.ChainReadObj' ? { error: { code: 1, message: 'ipld: could not find it' } } : undefined
  const { error } = await (await useGateway({ node: { intercept } })).ask('eth_call', [
    probing(alice.address, 'stored'),
  ])
  expect(error).toEqual({ code: -32002, message: expect.not.stringMatching(/revert|gas/) })
})

test('a call goes to the node if that gives no beacon randomness by itself', async () => {
  function intercept(method) {
    if (method.endsWith('FromBeacon')) return { error: { code: 1, message: 'failed to get randomness digest' } }
    return method.endsWith('EthCall')
      ? { error: { code: 3, message: 'message execution failed (exit=[33])', data: '0x07' } }
      : undefined
  }
  const { ask } = await useGateway({ node: { intercept } })
  expect((await ask('eth_call', [{ data: returning('PREVRANDAO') }])).error).toMatchObject({ code: 3, data: '0x07' })
})
