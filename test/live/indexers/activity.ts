import { readFileSync } from 'node:fs'
import { type Abi, encodeDeployData, encodeFunctionData, getContractAddress, type Hex } from 'viem'
import { generatePrivateKey, privateKeyToAddress } from 'viem/accounts'
import { reader, wallet } from './endpoint.ts'

type Contract = { abi: Abi; bytecode: Hex }

const { Token, Probe }: Record<'Token' | 'Probe', Contract> = JSON.parse(
  readFileSync(new URL('../../../recording/contracts/compiled.json', import.meta.url), 'utf8'),
)

// Fixed, since some of the transactions are meant to fail and so have no estimate.
const GAS = 200_000_000n

/** A transaction, and the call of `store` on the watched contract that it makes if it succeeds. */
export type Sent = { hash: Hex; store?: { caller: Hex; value: bigint } }

export type Activity = Awaited<ReturnType<typeof startActivity>>

const nextNonce = () => reader.getTransactionCount({ address: wallet.account.address, blockTag: 'pending' })
const mined = (hash: Hex) => reader.waitForTransactionReceipt({ hash, timeout: 0 })

/** Deploys a token, a watched contract and one that calls it. `burst` then gives the indexers something to find. */
export async function startActivity() {
  const startBlock = Number(await reader.getBlockNumber())
  const sender = wallet.account.address
  const sent: Sent[] = []

  async function send(request: { to?: Hex; data?: Hex; value?: bigint }, store?: Sent['store']) {
    const nonce = await nextNonce()
    const hash = await wallet.sendTransaction({ ...request, nonce, gas: GAS, chain: null })
    sent.push({ hash, store })
    return { hash, created: getContractAddress({ from: sender, nonce: BigInt(nonce) }) }
  }
  const deploy = (contract: Contract, ...args: unknown[]) => send({ data: encodeDeployData({ ...contract, args }) })
  const call = (to: Hex, { abi }: Contract, functionName: string, ...args: unknown[]) => ({
    to,
    data: encodeFunctionData({ abi, functionName, args }),
  })

  const { created: token } = await deploy(Token, 10n ** 24n)
  const { created: watched } = await deploy(Probe)
  const { created: caller, hash } = await deploy(Probe)
  await mined(hash)

  /** Logs, a revert, nested and delegated calls, creates, a self-destruct and a plain payment. */
  async function burst() {
    const stranger = () => privateKeyToAddress(generatePrivateKey())
    const value = BigInt(sent.length)
    await send(call(token, Token, 'airdrop', [stranger(), stranger(), stranger()], value))
    await send(call(token, Token, 'transfer', stranger(), 10n ** 30n))
    await send(call(watched, Probe, 'store', value), { caller: sender, value })
    await send(call(caller, Probe, 'nest', watched), { caller, value: 11n })
    await send(call(caller, Probe, 'spawn', value))
    await send({ ...call(caller, Probe, 'spawnAndDestroy', stranger()), value })
    await send({ to: stranger(), value })
    const { hash } = await send(call(token, Token, 'transfer', stranger(), value))
    return mined(hash)
  }

  return { startBlock, token, watched, sent, burst }
}
