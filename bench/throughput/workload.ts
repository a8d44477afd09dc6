import { toEventSelector } from 'viem'
import { quantity } from '../../src/codec/bytes.ts'
import { span } from '../../src/support/index.ts'
import { bodyOf, call } from '../client.ts'

const TRANSFER = toEventSelector('Transfer(address,address,uint256)')
const BALANCE_OF = '0x70a08231'
const SMALL_BLOCK = 13

const mostOf = (items, score) => items.reduce((best, item) => (score(item) > score(best) ? item : best))

/** Finds, in the last epochs of any chain, a small block, the fullest one, and the busiest token with its holders. */
export async function inspectChain(url, epochs) {
  const latest = Number(await call(url, 'eth_blockNumber'))
  const first = Math.max(1, latest - epochs + 1)
  const blocks = []
  for (const height of span(first, latest)) {
    const block = await call(url, 'eth_getBlockByNumber', quantity(height), false).catch((error) => {
      if (!/null round/.test(error.message)) throw error
    })
    if (block?.transactions.length) blocks.push(block)
  }
  if (!blocks.length) throw new Error(`the last ${epochs} epochs hold no transaction`)
  const receipts = []
  for (const { number } of blocks) receipts.push(...(await call(url, 'eth_getBlockReceipts', number)))
  const transfers = receipts
    .flatMap(({ logs }) => logs)
    .filter(({ topics }) => topics[0] === TRANSFER && topics.length === 3)
  if (!transfers.length) throw new Error(`the last ${epochs} epochs hold no ERC-20 transfer`)
  const tokens = [...new Set(transfers.map(({ address }) => address))]
  const token = mostOf(tokens, (address) => transfers.filter((log) => log.address === address).length)
  const large = mostOf(blocks, ({ transactions }) => transactions.length)
  const small = mostOf(blocks, ({ transactions }) => -Math.abs(transactions.length - SMALL_BLOCK))
  // Lotus takes longer over a receipt in a full block, which would flatter the comparison.
  const inSmall = receipts.filter(({ blockHash }) => blockHash === small.hash)
  return {
    first,
    latest,
    token,
    large,
    small,
    receipt: mostOf(inSmall, ({ logs }) => -Math.abs(logs.length - 1)).transactionHash,
    holders: [...new Set(transfers.filter(({ address }) => address === token).map(({ topics }) => topics[2]))],
    hashes: receipts.filter(({ logs }) => logs.length <= 10).map(({ transactionHash }) => transactionHash),
    sender: receipts.find(({ transactionHash }) => transactionHash === large.transactions[0]).from,
  }
}

const balanceOf = (token, holder) => [{ to: token, data: BALANCE_OF + holder.slice(2) }, 'latest']

/** Each is asked again and again. */
export function warmRequests({ latest, token, small, large, holders, sender, receipt }) {
  const [few, many] = [small.transactions.length, large.transactions.length]
  return [
    ['eth_blockNumber', 'eth_blockNumber', []],
    [`Block with ${few} full transactions`, 'eth_getBlockByNumber', [small.number, true]],
    [`Block with ${many}`, 'eth_getBlockByNumber', [large.number, true]],
    ['One receipt', 'eth_getTransactionReceipt', [receipt]],
    [`Receipts of ${many}`, 'eth_getBlockReceipts', [large.number]],
    ["One contract's logs", 'eth_getLogs', [{ address: token, fromBlock: large.number, toBlock: quantity(latest) }]],
    [`trace_block, ${few}`, 'trace_block', [small.number]],
    [`trace_block, ${many}`, 'trace_block', [large.number]],
    ['eth_getBalance', 'eth_getBalance', [sender, 'latest']],
    ['eth_call of balanceOf', 'eth_call', balanceOf(token, holders[0])],
    ['eth_feeHistory of 40', 'eth_feeHistory', ['0x28', 'latest', [25, 75]]],
  ].map(([title, method, params]) => ({ title, method, variants: [params] }))
}

/** Each goes through many variants. The load generator also respells every request, so that none repeats. */
export function changingRequests({ first, latest, token, holders, hashes }) {
  const third = Math.ceil((latest - first) / 3)
  const filter = (holder, n) => ({
    address: token,
    topics: [TRANSFER, null, holder],
    fromBlock: quantity(first + (n % third)),
    toBlock: quantity(latest - ((n * 7) % third)),
  })
  return [
    {
      title: `balanceOf, ${holders.length} holders`,
      method: 'eth_call',
      variants: holders.map((holder) => balanceOf(token, holder)),
    },
    {
      title: 'Logs, changing filters and ranges',
      method: 'eth_getLogs',
      variants: holders.map((holder, n) => [filter(holder, n)]),
    },
    {
      title: `Receipts, ${hashes.length} hashes`,
      method: 'eth_getTransactionReceipt',
      variants: hashes.map((hash) => [hash]),
    },
  ].map((request) => ({ ...request, changing: true }))
}

/** What Filecoin's wallets and dashboards ask for, in turn. The chain must be at rest, so that the answers agree. */
export async function nativeRequests(url) {
  const { Cids: key, Height: height, Blocks } = await call(url, 'Filecoin.ChainHead')
  const miner = Blocks[0].Miner
  const { Worker: worker } = await call(url, 'Filecoin.StateMinerInfo', miner, key)
  const calls = [
    ['ChainHead'],
    ['ChainGetTipSetByHeight', height - 10, null],
    ['ChainGetBlock', key[0]],
    ['StateNetworkVersion', null],
    ['WalletBalance', worker],
    ['StateAccountKey', worker, null],
    ['StateLookupID', miner, null],
    ['StateGetActor', miner, key],
    ['StateMinerInfo', miner, null],
    ['StateMinerPower', miner, key],
  ]
  const bodies = calls.map(([name, ...params]) => bodyOf(`Filecoin.${name}`, params))
  return [{ title: `Native reads, a mix of ${calls.length}`, method: 'a native read', bodies }]
}
