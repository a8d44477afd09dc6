import type { Hex } from 'viem'
import { type Json, scenario } from '../support/recording.ts'

// Calls that the gateway cannot run itself. test/agreement/record-routes.ts records what lotus-gateway says of them.

export const RECORDED_ROUTES = new URL('recorded-routes.json', import.meta.url)

const precompile = (index: string) => `73fe${'00'.repeat(18)}${index}`

export const PROGRAMS = {
  /** GAS, then CHAINID. */
  chainId: '0x5a504660005260206000f3',
  /** GAS, then BASEFEE. */
  baseFee: '0x5a504860005260206000f3',
  endless: '0x5a505b600256',
  /** Reverts with less than 50 million gas. */
  demanding: '0x6302faf0805a11600d575f5ffd5b00',
  futureRandomness: `0x63ffffffff5f5260205f60205f${precompile('06')}5afa5f5260205ff3`,
  /** Resolves an f4 address whose namespace is 2^63. */
  wideNamespace: `0x6b0480808080808080808001015f5260205f600c6014${precompile('01')}5afa5f523d60205260405ff3`,
  /** Delegates to the address in its input, and reverts if that fails. */
  proxy: '0x5f5f5f5f5f355af4600e575f5ffd5b00',
} satisfies Record<string, Hex>

export type Addresses = Record<keyof typeof PROGRAMS, Hex>

const { alice } = scenario.accounts
const NO_ACTOR = '0x00000000000000000000000000000000deadbeef'
const asWord = (address: Hex) => `0x${address.slice(2).padStart(64, '0')}`

export const callsOf = (at: Addresses) => ({
  'GAS and then CHAINID': { to: at.chainId },
  'the same from a contract': { from: at.demanding, to: at.chainId },
  'the same from an address without an actor': { from: NO_ACTOR, to: at.chainId },
  'BASEFEE after GAS': { to: at.baseFee },
  'an endless loop after GAS': { to: at.endless },
  'the same from a contract, which Lotus runs as an implicit message': { from: at.demanding, to: at.endless },
  'future randomness': { to: at.futureRandomness },
  'a namespace of 2^63': { to: at.wideNamespace },
  'an endless loop behind a proxy': { to: at.proxy, data: asWord(at.endless) },
})

/** A constructor that reads GAS and returns its sender. */
export const DEPLOYLESS = { from: NO_ACTOR, data: '0x5a503360005260206000f3' }

export const estimatesOf = (at: Addresses) => ({
  ordinary: { from: alice.address, to: at.chainId },
  fromContract: { from: at.demanding, to: at.chainId },
  demanding: { from: alice.address, to: at.demanding },
  withoutFunds: { to: at.chainId },
  behindProxy: { to: at.proxy, data: asWord(at.endless) },
})

/** Names a native call without its tipset, so that its answer can be given on another chain. */
export const nameOfCall = (method: string, [first]: Json[]): string =>
  `${method.replace('Filecoin.', '')} ${JSON.stringify(first?.Params === undefined ? first : [first.From, first.To, first.Params])}`
