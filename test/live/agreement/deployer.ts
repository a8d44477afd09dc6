import { type Abi, createWalletClient, encodeDeployData, getContractAddress, type Hex, http, publicActions } from 'viem'
import { privateKeyToAccount } from 'viem/accounts'

type Transaction = { to?: Hex; data?: Hex; value?: bigint }

export type Deployer = Awaited<ReturnType<typeof createDeployer>>

/** Sends through Lotus's own API, so that the set-up does not depend on what is being checked. */
export async function createDeployer(url: string, key: Hex) {
  const account = privateKeyToAccount(key)
  const client = createWalletClient({ account, transport: http(url, { timeout: 120_000 }) }).extend(publicActions)
  const chainId = await client.getChainId()
  let nonce = await client.getTransactionCount({ address: account.address, blockTag: 'pending' })
  let sent: Hex[] = []

  async function submit({ to, data, value }: Transaction, gas: bigint) {
    const fees = { maxFeePerGas: 2_000_000_000n, maxPriorityFeePerGas: 200_000n }
    const serializedTransaction = await account.signTransaction({
      to,
      data,
      value,
      ...fees,
      gas,
      chainId,
      nonce: nonce++,
    })
    return client.sendRawTransaction({ serializedTransaction })
  }

  async function send(request: Transaction) {
    sent.push(await submit(request, ((await client.estimateGas({ ...request, prepare: false })) * 3n) / 2n))
  }

  async function receiptOf(hash: Hex) {
    for (let waited = 0; waited < 600; waited++) {
      const receipt = await client.getTransactionReceipt({ hash }).catch(() => undefined)
      if (receipt) return receipt
      await new Promise((resolve) => setTimeout(resolve, 500))
    }
    throw new Error(`${hash} was not mined`)
  }

  return {
    owner: account.address.toLowerCase() as Hex,
    send,
    submit,
    receiptOf,
    async deploy({ abi, bytecode }: { abi: Abi; bytecode: Hex }, ...args: unknown[]) {
      const address = getContractAddress({ from: account.address, nonce: BigInt(nonce) }).toLowerCase() as Hex
      await send({ data: encodeDeployData({ abi, bytecode, args }) })
      return { address, abi }
    },
    /** Waits for all that has been sent, and gives the last block that it is in. */
    async settle(): Promise<bigint> {
      let block = 0n
      for (const hash of sent) {
        const receipt = await receiptOf(hash)
        if (receipt.status !== 'success') throw new Error(`${hash} failed`)
        block = receipt.blockNumber
      }
      sent = []
      return block
    },
  }
}
