import { GasFeeController } from '@metamask/gas-fee-controller'
import { Messenger, MOCK_ANY_NAMESPACE } from '@metamask/messenger'
import { NetworkController } from '@metamask/network-controller'
import { TransactionController } from '@metamask/transaction-controller'
import { hexToBytes, toHex } from 'viem'
import { afterAll, expect, test, vi } from 'vitest'
import { chainId, newAccount, newAddress, POLL_MS, reader, url } from './endpoint.ts'

// The controllers also try MetaMask's hosted services, and fall back on the endpoint.
const { fetch } = globalThis
vi.stubGlobal('fetch', (target: string | URL | Request, init?: RequestInit) =>
  new Request(target).url === new URL(url).href ? fetch(target, init) : Promise.reject(new Error('offline')),
)

const { key, address: from } = await newAccount()
const networkClientId = 'filecoin'
const account = { id: 'account', address: from, type: 'eip155:eoa' }

/** The rest of the wallet: one account, and a user who approves everything. */
const WALLET = {
  'AccountsController:getSelectedAccount': () => account,
  'AccountsController:getState': () => ({ internalAccounts: { accounts: { account } } }),
  'AnalyticsController:getState': () => ({}),
  'ApprovalController:addRequest': async () => ({}),
  'ConfigRegistryController:getState': () => ({ configs: { networks: {} } }),
  'ConnectivityController:getState': () => ({ connectivityStatus: 'online' }),
  'KeyringController:getState': () => ({ keyrings: [] }),
  'KeyringController:signTransaction': async (tx: { sign(key: Uint8Array): unknown }) => tx.sign(hexToBytes(key)),
  'RemoteFeatureFlagController:getState': () => ({ remoteFeatureFlags: {} }),
}

const messenger = new Messenger({ namespace: MOCK_ANY_NAMESPACE })
for (const [action, handler] of Object.entries(WALLET)) messenger.registerActionHandler(action, handler)

const network = new NetworkController({
  messenger,
  infuraProjectId: 'unused',
  getRpcServiceOptions: () => ({ fetch: globalThis.fetch, btoa }),
  getBlockTrackerOptions: () => ({ pollingInterval: POLL_MS }),
  state: {
    selectedNetworkClientId: networkClientId,
    networksMetadata: {},
    networkConfigurationsByChainId: {
      [toHex(chainId)]: {
        chainId: toHex(chainId),
        name: 'Filecoin',
        nativeCurrency: 'FIL',
        blockExplorerUrls: [],
        defaultRpcEndpointIndex: 0,
        rpcEndpoints: [{ type: 'custom', networkClientId, url }],
      },
    },
  },
})
network.init()
await network.lookupNetwork()

const fees = new GasFeeController({
  messenger,
  EIP1559APIEndpoint: 'offline:<chain_id>',
  getProvider: () => network.getSelectedNetworkClient().provider,
  getCurrentNetworkEIP1559Compatibility: () => network.getEIP1559Compatibility(),
  getCurrentNetworkLegacyGasAPICompatibility: () => false,
})

const transactions = new TransactionController({
  messenger,
  disableSwaps: true,
  hooks: {},
  isSimulationEnabled: () => false,
  isFirstTimeInteractionEnabled: () => false,
})

afterAll(async () => {
  transactions.destroy()
  fees.destroy()
  await network.destroy()
})

test('sees a network with EIP-1559', () => {
  expect(network.state.networksMetadata[networkClientId]).toEqual({ status: 'available', EIPS: { 1559: true } })
})

test('takes a transfer to confirmed', async () => {
  const to = newAddress()
  const { result } = await transactions.addTransaction(
    { from, to, value: '0x1' },
    { networkClientId, isInternal: true },
  )
  const hash = await result
  const tracked = () => transactions.state.transactions.find((transaction) => transaction.hash === hash)
  await expect.poll(() => tracked()?.status).not.toBe('submitted')
  expect(tracked()).toMatchObject({ status: 'confirmed', txParams: { type: '0x2' }, txReceipt: { status: '0x1' } })
  expect(await reader.getBalance({ address: to })).toBe(1n)
})
