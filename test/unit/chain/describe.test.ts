import { afterAll, describe, expect, test } from 'vitest'
import { readRecording } from '../../../src/cli/demo/recording.ts'
import { parse } from '../../../src/cli/demo/wire.ts'
import { methodName } from '../../../src/codec/actor-methods.ts'
import { fromHex } from '../../../src/codec/bytes.ts'
import { cborToJson } from '../../../src/codec/cbor.ts'
import { startGateway, useGateway } from '../../support/gateway.ts'
import { scenario } from '../../support/recording.ts'

const { transactions, native, accounts, contracts } = scenario
const describeOn = (client, name) => client.call('filecoin_describeTransaction', transactions[name].hash)

describe.each(['', 'odd-cases/'])('on recording/%s', async (folder) => {
  const file = new URL(`../../../recording/${folder}native.jsonl.br`, import.meta.url)
  const { call, close } = await startGateway({ node: { file } })
  afterAll(close)

  test("each message's parties, method, exit code and fee are those in the node's trace", async () => {
    const traced = [...readRecording(file).get('Filecoin.StateCompute').values()].flatMap(
      (answer) => parse(`{${answer}}`).result.Trace ?? [],
    )
    let compared = 0
    for (const { MsgCid, Msg, MsgRct, GasCost } of traced.filter(({ Msg }) => Msg.From !== 't00').slice(0, 90)) {
      const hash = await call('eth_getTransactionHashByCid', MsgCid)
      const { cid, from, to, method, receipt } = await call('filecoin_describeTransaction', hash)
      // A message that could not start may have been run again later.
      if (!MsgRct.GasUsed && receipt.gasUsed !== '0x0') continue
      expect([cid, from.address, to.address, String(BigInt(method)), receipt.exitCode]).toEqual([
        MsgCid['/'],
        Msg.From,
        Msg.To,
        String(Msg.Method).replaceAll('#', ''),
        MsgRct.ExitCode,
      ])
      // Lotus's TotalCost is wrong for a message that could not start.
      const parts = [GasCost.BaseFeeBurn, GasCost.OverEstimationBurn, GasCost.MinerTip].map(BigInt)
      expect(Object.values(receipt.fee).map(BigInt)).toEqual([
        ...parts,
        MsgRct.GasUsed ? BigInt(GasCost.TotalCost) : 0n,
      ])
      compared++
    }
    expect(compared).toBeGreaterThan(10)
  })
})

describe.each(['filecoin', 'ethereum'])('in the %s dialect', async (dialect) => {
  const gateway = await startGateway({ settings: { dialect } })
  afterAll(gateway.close)

  test.each([
    [
      'multisigPays',
      {
        to: { address: native.multisig.address, id: native.multisig.address, kind: 'multisig' },
        methodName: 'Propose',
        params: { decodedBy: 'cbor', decoded: [expect.stringMatching(/^0x/), expect.any(String), 0, '0x'] },
        receipt: { exitName: 'Ok', result: { decodedBy: 'cbor', decoded: [0, true, 0, '0x'] } },
      },
    ],
    ['nativeSecpSend', { from: { id: `t0${native.secp.id}`, kind: 'account' }, methodName: 'Send' }],
    ['deployToken', { to: { kind: 'eam' }, methodName: 'CreateExternal' }],
    [
      'tokenTransfer',
      {
        from: { kind: 'ethaccount', ethereumAddress: accounts.alice.address },
        to: { kind: 'evm', ethereumAddress: contracts.Token },
        methodName: 'InvokeContract',
        params: { decoded: expect.stringMatching(/^0xa9059cbb/) },
      },
    ],
    ['revertString', { receipt: { exitCode: 33, exitName: 'execution reverted' } }],
    ['outOfGas', { receipt: { exitName: 'SysErrOutOfGas' } }],
    ['nativeBadMethod', { methodName: null, receipt: { exitName: 'ErrUnhandledMessage' } }],
    ['toAbsentMaskedId', { to: { id: null, kind: null }, receipt: { exitName: 'SysErrInvalidReceiver' } }],
    ['nativeInPool', { receipt: null }],
  ])('describes %s', async (name, expected) => {
    expect(await describeOn(gateway, name)).toMatchObject({ cid: transactions[name].cid, ...expected })
  })

  test('an unknown hash is null', async () => {
    expect(await gateway.call('filecoin_describeTransaction', `0x${'ab'.repeat(32)}`)).toBeNull()
  })
})

test.each([
  [{ result: { To: 't0100', Method: 0 } }, { decodedBy: 'node', decoded: { To: 't0100', Method: 0 } }],
  [{ result: { ID: 2 ** 60 } }, { decodedBy: 'cbor' }],
  [{ error: { code: 1, message: 'cbor input should be of type array' } }, { decodedBy: 'cbor' }],
])("takes the node's decoding where it is exact: %j", async (answer, params) => {
  const intercept = (method) => (method.endsWith('StateDecodeParams') ? answer : undefined)
  expect(await describeOn(await useGateway({ node: { intercept } }), 'multisigPays')).toMatchObject({ params })
})

test.each([
  ['0x831bffffffffffffffff4101a16161f6', ['18446744073709551615', '0x01', { a: null }]],
  ['0xd82a450001550000', { '/': 'bafkqaaa' }],
  ['0x', undefined],
  ['0x8201', undefined],
  ['0x0101', undefined],
  [`0x${'81'.repeat(40)}00`, undefined],
])('CBOR of %s as JSON', (hex, json) => {
  expect(cborToJson(fromHex(hex))).toEqual(json)
})

test.each([
  ['storagemarket', 4n, 'PublishStorageDeals'],
  ['storagemarket', 2236929350n, 'PublishStorageDeals'],
  ['datacap', 80475954n, 'Transfer'],
  ['evm', 3726118371n, 'Receive'],
  ['storageminer', 28n, 'PreCommitSectorBatch2'],
  ['storageminer', 33n, undefined],
  ['storageminer', 34n, 'ProveCommitSectors3'],
  [undefined, 2n, undefined],
])('method of %s numbered %i is %s', (kind, number, name) => {
  expect(methodName(kind, number)).toBe(name)
})
