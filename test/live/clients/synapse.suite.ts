import { readFileSync } from 'node:fs'
import { calibration, devnet } from '@filoz/synapse-core/chains'
import { signCreateDataSet } from '@filoz/synapse-core/typed-data'
import { decodePDPError } from '@filoz/synapse-core/utils'
import { Synapse } from '@filoz/synapse-sdk'
import { concat, encodeErrorResult, type Hex, http, numberToHex, parseEther, size, zeroAddress } from 'viem'
import { privateKeyToAccount } from 'viem/accounts'
import { describe, expect, test } from 'vitest'
import { chainId, newAccount, newAddress, reader, url, walletOf } from './endpoint.ts'

/** The SDK knows Calibration's contracts. For another chain this names a JSON file of their addresses, by its names. */
const file = process.env.SYNAPSE_CONTRACTS
const addresses = file ? JSON.parse(readFileSync(file, 'utf8')) : {}
const known = chainId === calibration.id ? calibration : devnet
const contracts = Object.fromEntries(
  Object.entries(known.contracts).map(([name, own]) => [name, { ...own, address: addresses[name] ?? own.address }]),
)

const mined = async (sending: Promise<Hex>) => (await reader.waitForTransactionReceipt({ hash: await sending })).status

/** Curio passes the node's text on, and the SDK decodes that. It is written for Lotus's words, which `/` adds. */
async function decoded(method: string, request: object): Promise<string> {
  const body = JSON.stringify({ jsonrpc: '2.0', id: 1, method, params: [request, 'latest'] })
  const headers = { 'content-type': 'application/json' }
  const { error } = await (await fetch(url.replace(/\/ethereum$/, ''), { method: 'POST', headers, body })).json()
  return decodePDPError(error.message)
}

test.each(['eth_call', 'eth_estimateGas'])("decodes a custom error of Warm Storage from %s's text", async (method) => {
  const error = encodeErrorResult({ abi: contracts.fwss.abi, errorName: 'ProviderNotRegistered', args: [newAddress()] })
  // A constructor that reverts with what follows its 11 bytes.
  const data = concat(['0x60', numberToHex(size(error), { size: 1 }), '0x80600b6000396000fd', error])
  expect(await decoded(method, { from: (await newAccount()).address, data })).toMatch(
    /^Warm Storage\nProviderNotRegistered\(/,
  )
})

describe.runIf(contracts.fwss.address !== zeroAddress)('with its contracts', async () => {
  const synapseOf = (key: Hex) =>
    Synapse.create({
      account: privateKeyToAccount(key),
      chain: { ...known, id: chainId, contracts },
      transport: http(url),
      source: null,
    })
  const payer = synapseOf(process.env.PRIVATE_KEY as Hex)
  const provider = await newAccount()
  const creation = async () => ({
    ...contracts.pdp,
    functionName: 'createDataSet',
    args: [contracts.fwss.address, await signCreateDataSet(payer.client, { payee: provider.address })],
  })

  test('deposits with a permit, and withdraws', async () => {
    const { funds } = await payer.payments.accountInfo()
    expect(await mined(payer.payments.depositWithPermitAndApproveOperator({ amount: parseEther('2') }))).toBe('success')
    expect(await mined(payer.payments.withdraw({ amount: parseEther('1') }))).toBe('success')
    expect((await payer.payments.accountInfo()).funds - funds).toBe(parseEther('1'))
  })

  test('is told why a stranger can make no data set', async () => {
    await expect(
      walletOf(provider.key).writeContract({
        ...(await creation()),
        abi: [...contracts.pdp.abi, ...contracts.fwss.abi],
      }),
    ).rejects.toThrow('ProviderNotRegistered')
  })

  test('registers a provider, whose fee is burnt, and finds the data set that it makes', async () => {
    const pdpOffering = {
      serviceURL: 'http://127.0.0.1',
      minPieceSizeInBytes: 127n,
      maxPieceSizeInBytes: 2n ** 30n,
      storagePricePerTibPerDay: 1n,
      minProvingPeriodInEpochs: 2880n,
      location: 'nowhere',
      paymentTokenAddress: zeroAddress,
      ipniPiece: false,
      ipniIpfs: false,
    }
    const registration = { payee: provider.address, name: 'Test', description: 'A test', pdpOffering }
    expect(await mined(synapseOf(provider.key).providers.registerProvider(registration))).toBe('success')
    expect(await mined(walletOf(provider.key).writeContract(await creation()))).toBe('success')
    const { id } = await payer.getProviderInfo(provider.address)
    expect(await payer.storage.findDataSets()).toContainEqual(expect.objectContaining({ providerId: id, isLive: true }))
  })
})
