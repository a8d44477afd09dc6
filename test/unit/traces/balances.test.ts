import { expect, test } from 'vitest'
import { maskId, toFilecoinAddress } from '../../../src/codec/address.ts'
import { span } from '../../../src/support/index.ts'
import { sharedGateway } from '../../support/evm.ts'
import { useGateway } from '../../support/gateway.ts'
import { netOf } from '../../support/payments.ts'
import { type Json, lotus, scenario } from '../../support/recording.ts'
import { computation, editing } from '../../support/traces.ts'

const { blocks, transactions, accounts, native } = scenario
const gateway = sharedGateway()
const changesIn = async (block: unknown, ...addresses: unknown[]): Promise<Json[]> =>
  (await gateway().ethereum.call('filecoin_getBalanceChanges', block, ...addresses)).changes
const brief = ({ cause, from, to, value }: Json) => [cause, from.id, to.id, BigInt(value)]

test('for every actor, the changes of each block add up to its change of balance', async () => {
  const { ethereum } = gateway()
  const known = [...Object.values(scenario.contracts), accounts.alice.address, maskId(2), maskId(99), maskId(1000)]
  const causes = new Set()
  for (const height of span(1, blocks.multisigAndReplacement)) {
    const { changes, missing } = await ethereum.call('filecoin_getBalanceChanges', height)
    expect(missing).toEqual([])
    const net = netOf(changes.map(({ from, to, value }: Json) => [from.ethereumAddress, to.ethereumAddress, value]))
    for (const address of new Set([...known, ...Object.keys(net)])) {
      const [before, after] = await Promise.all(
        [height - 1, height].map((at) => ethereum.call('eth_getBalance', address, at)),
      )
      expect(net[address] ?? 0n, `${address} in block ${height}`).toBe(BigInt(after) - BigInt(before))
    }
    for (const { cause } of changes) causes.add(cause)
  }
  expect([...causes]).toEqual(
    expect.arrayContaining(['transfer', 'selfDestruct', 'overestimationBurn', 'tip', 'reward']),
  )
})

test("a failed transaction moves only its fee, and that is the node's own figure", async () => {
  const { hash, cid } = transactions.valueToNonPayable
  const { GasCost } = JSON.parse(computation(blocks.failures)).result.Trace.find(
    ({ MsgCid }: Json) => MsgCid['/'] === cid,
  )
  const own = (await changesIn(blocks.failures)).filter(({ transactionHash }) => transactionHash === hash)
  expect(lotus('eth_getTransactionByHash', hash).value).not.toBe('0x0')
  expect(own.map(({ cause, to, value }) => [cause, to.id, String(BigInt(value))])).toEqual([
    ['baseFeeBurn', 't099', GasCost.BaseFeeBurn],
    ['overestimationBurn', 't099', GasCost.OverEstimationBurn],
    ['tip', 't02', GasCost.MinerTip],
  ])
})

test('a party is shown, and can be asked for, in every spelling', async () => {
  const { secp } = native
  const { address } = accounts.alice
  const all = await changesIn(blocks.funding)
  for (const to of [
    { ethereumAddress: maskId(secp.id), filecoinAddress: secp.address, id: `t0${secp.id}` },
    { ethereumAddress: address, filecoinAddress: toFilecoinAddress(address, 't'), id: expect.any(String) },
  ]) {
    const deposit = all.find((change) => change.to.ethereumAddress === to.ethereumAddress)
    expect(deposit).toMatchObject({ cause: 'transfer', from: { filecoinAddress: native.faucet.address }, to })
    const { id, filecoinAddress } = deposit.to
    for (const spelling of [
      to.ethereumAddress,
      id,
      maskId(Number(id.slice(2))),
      `F${filecoinAddress.slice(1).toUpperCase()} `,
    ])
      expect(await changesIn(blocks.funding, [spelling])).toEqual([deposit])
  }
  expect(await changesIn(blocks.funding, accounts.ghost.address)).toEqual([])
  await expect(changesIn(blocks.funding, [`${secp.address.slice(0, -2)}ai`])).rejects.toThrow(/checksum/)
})

test('cron and penalties are listed where they took effect', async () => {
  let InvokedActor: Json
  const burn = (Value: string, ExitCode = 0) => ({
    Msg: { From: 't01000', To: 't099', Value, Method: 0, Params: null },
    MsgRct: { ExitCode, Return: null },
    InvokedActor,
  })
  const intercept = editing(({ Msg, ExecutionTrace }) => {
    if (Msg.From !== 't00') return
    InvokedActor = { ...ExecutionTrace.InvokedActor, Id: 99 }
    if (Msg.To === 't02') ExecutionTrace.Subcalls[0].Subcalls = [burn('3')]
    else ExecutionTrace.Subcalls = [burn('5'), burn('6', 6), { ...burn('0', 20), Subcalls: [burn('7')] }]
  })
  const { call } = await useGateway({ node: { intercept } })
  const { changes } = await call('filecoin_getBalanceChanges', blocks.latest, ['t01000'])
  expect(changes.map(brief)).toEqual([
    ['reward', 't02', 't01000', expect.any(BigInt)],
    ['penalty', 't01000', 't099', 3n],
    ['cron', 't01000', 't099', 5n],
  ])
})

test('behind lotus-gateway the changes are the same, and the answer says what cannot be seen', async () => {
  const { call } = await useGateway({ node: { profile: 'gateway' } })
  for (const height of [blocks.creations, blocks.multisigAndReplacement]) {
    const { changes, missing } = await call('filecoin_getBalanceChanges', height)
    expect([changes, missing]).toEqual([await changesIn(height), ['rewardBurn', 'penalty', 'cron']])
  }
})

test.each([
  [20, ['paymentChannel']],
  [21, []],
])('at network version %d, a block that may collect a payment channel lacks %j', async (version, missing) => {
  const collecting = editing(({ Msg, ExecutionTrace }) => {
    if (Msg.To === scenario.native.secp.address) Object.assign(ExecutionTrace.Msg, { Method: 4 })
  })
  const intercept = (method, params) =>
    method === 'Filecoin.StateNetworkVersion' ? { result: version } : collecting(method, params)
  const { call } = await useGateway({ node: { intercept } })
  const missingIn = async (block) => (await call('filecoin_getBalanceChanges', block)).missing
  expect([await missingIn(blocks.funding), await missingIn(blocks.tokens)]).toEqual([missing, []])
})

test('a block that does not exist is null, and the pending one is refused', async () => {
  expect(await gateway().ethereum.call('filecoin_getBalanceChanges', 10_000)).toBeNull()
  await expect(changesIn('pending')).rejects.toThrow('moved no FIL yet')
})
