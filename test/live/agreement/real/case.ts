import { readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import type { Abi, Hex, LocalAccount } from 'viem'
import { generatePrivateKey, privateKeyToAddress } from 'viem/accounts'
import type { Request } from '../compare.ts'
import type { Deployer } from '../deployer.ts'

/** One thing that a user of a contract does. */
export interface Case {
  name: string
  request: Request
  /** How Lotus's answer begins, if not with `returned`. A case that ends otherwise is broken, and would check nothing. */
  ends?: 'reverted' | 'out of gas'
  /** It is also sent, so `from` must be the owner, and no other case may undo what it needs. */
  send?: boolean
  /** Its output holds an amount of gas, so only its status and an error's selector are compared. */
  showsGas?: boolean
  /** How many slots it must change when it is sent. Success alone does not show that a caught call had enough gas. */
  writes?: number
  /** Lotus takes no overrides, so such a case is judged by `ends` alone. */
  overrides?: Record<Hex, object>
}

export interface Setting extends Deployer {
  account: LocalAccount
  chainId: number
  lotus: string
  /** eth_call on Lotus, decoded. */
  read(contract: { address: Hex; abi: Abi }, functionName: string, ...args: unknown[]): Promise<unknown>
}

/** Deploys its contracts. The function that it gives makes the cases anew for each gateway, since nonces move on. */
export type Suite = (setting: Setting) => Promise<() => Promise<Case[]>>

export const newAddress = () => privateKeyToAddress(generatePrivateKey())

export const load = createRequire(import.meta.url)

/** A contract of the Solidity file beside this one, which may import from packages. */
export function compile(file: string, name: string): { abi: Abi; bytecode: Hex } {
  const input = {
    language: 'Solidity',
    sources: { [file]: { content: readFileSync(new URL(file, import.meta.url), 'utf8') } },
    settings: {
      evmVersion: 'shanghai',
      optimizer: { enabled: true },
      outputSelection: { [file]: { [name]: ['abi', 'evm.bytecode.object'] } },
    },
  }
  const read = (path: string) => ({ contents: readFileSync(load.resolve(path), 'utf8') })
  const { contracts, errors } = JSON.parse(load('solc').compile(JSON.stringify(input), { import: read }))
  if (!contracts) throw new Error(errors.map(({ formattedMessage }) => formattedMessage).join('\n'))
  const { abi, evm } = contracts[file][name]
  return { abi, bytecode: `0x${evm.bytecode.object}` }
}
