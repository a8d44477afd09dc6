// Tells what was typed, and shows it.

import type { AddressDescription, Description } from '../../../methods/describe.ts'
import { byId, type Content, code, facts, fill, formatFil, formatNumber, h, link, onClick, onSubmit } from './dom.ts'
import { CallError, call } from './gateway.ts'
import { showTransaction } from './transaction.ts'

const NULL_ROUND = 12

const KINDS: Record<string, string> = {
  account: 'An account with a Filecoin key',
  ethaccount: 'An account with an Ethereum key',
  placeholder: 'An Ethereum address that has sent nothing yet',
  evm: 'A contract',
  multisig: 'A multisig',
  storageminer: 'A storage provider',
}

async function showAddress(query: string): Promise<Content> {
  const found = await call<AddressDescription>('filecoin_describeAddress', query)
  const { ethereumAddress, filecoinAddress, id, kind, balance } = found
  const title = kind ? (KINDS[kind] ?? `The built-in ${kind} actor`) : 'An address that is not in use'
  const isMasked = ethereumAddress?.startsWith('0xff0000000000000000000000')
  const isUnusedId = !kind && isMasked
  return h(
    'div',
    '',
    h('h3', '', title),
    facts({
      // The masked form of an unused id would be a trap: whoever comes next gets it.
      Ethereum: !isUnusedId && code(ethereumAddress),
      Filecoin: code(filecoinAddress),
      Id: id !== filecoinAddress && code(id),
      Balance: kind && formatFil(balance),
    }),
    isUnusedId && h('p', 'problem', 'No actor has this id yet. Do not send to it: anyone may be given it.'),
    kind && isMasked && h('small', '', 'It has no Ethereum address of its own, so contracts see 0xff… and its id.'),
    !ethereumAddress && h('small', '', 'It gets an id, and with that an Ethereum form, when it first receives FIL.'),
  )
}

type BlockSummary = Record<'number' | 'hash' | 'timestamp' | 'gasUsed' | 'baseFeePerGas', string> & {
  transactions: string[]
}

function showBlock({ number, hash, timestamp, gasUsed, baseFeePerGas, transactions }: BlockSummary): Content {
  const hashes = h('ul', '', ...transactions.map((each) => h('li', '', link(each))))
  return h(
    'div',
    '',
    h('h3', '', `Block ${formatNumber(number)}`),
    facts({
      Time: new Date(Number(timestamp) * 1000).toLocaleString(),
      Hash: code(hash),
      'Gas used': formatNumber(gasUsed),
      'Base fee': `${formatNumber(baseFeePerGas)} attoFIL`,
      Transactions: transactions.length ? hashes : 'none',
    }),
  )
}

async function showBlockAt(number: string): Promise<Content> {
  const latest = await call<string>('eth_blockNumber')
  if (Number(number) > Number(latest))
    throw new Error(`There is no such block yet. The latest is ${formatNumber(latest)}.`)
  try {
    return showBlock(await call<BlockSummary>('eth_getBlockByNumber', number, false))
  } catch (error) {
    if (!(error instanceof CallError) || error.code !== NULL_ROUND) throw error
    return `Epoch ${formatNumber(number)} is a null round: no block was made in it.`
  }
}

/** The index may be unable to tell of a transaction, which matters only if the hash is no block's. */
async function showHash(hash: string): Promise<Content> {
  const [transaction, block] = await Promise.allSettled([
    call<Description | null>('filecoin_describeTransaction', hash),
    call<BlockSummary | null>('eth_getBlockByHash', hash, false),
  ])
  if (transaction.status === 'fulfilled' && transaction.value) return showTransaction(transaction.value)
  if (block.status === 'fulfilled' && block.value) return showBlock(block.value)
  for (const answer of [transaction, block]) if (answer.status === 'rejected') throw answer.reason
  throw new Error('No block has this hash, and no transaction that is indexed or pending.')
}

async function showCid(cid: string): Promise<Content> {
  const hash = await call<string | null>('Filecoin.EthGetTransactionHashByCid', cid)
  if (!hash) throw new Error('The node has no message with this CID.')
  return showHash(hash)
}

async function find(typed: string): Promise<Content> {
  // An Ethereum address keeps its case, which is its checksum.
  const query = typed.replace(/[\s"',#]/g, '').replace(/^(0x)?(?=[\da-f]{40}$|[\da-f]{64}$)/i, '0x')
  const lower = query.toLowerCase()
  if (/^0x[\da-f]{64}$/.test(lower)) return showHash(lower)
  if (/^(0x[\da-f]{40}$|[ft]\d)/.test(lower)) return showAddress(query)
  if (/^(\d{1,15}|0x[\da-f]{1,8}|latest|safe|finalized|earliest)$/.test(lower)) return showBlockAt(lower)
  if (lower.startsWith('baf')) return showCid(lower)
  if (/^0x[\da-f]+$/.test(lower))
    throw new Error(`This has ${lower.length - 2} digits after 0x. An address has 40, and a hash 64.`)
  throw new Error('Enter a hash (0x…), a message CID (bafy…), an address (0x… or f…) or a block number.')
}

export function startLookUp(): void {
  const [field, found] = [byId<HTMLInputElement>('query'), byId('found')]
  async function lookUp() {
    await fill(found, () => find(field.value))
    byId('lookup').scrollIntoView()
  }
  onSubmit('lookup', lookUp)
  onClick('query', (query) => {
    field.value = query
    // The button may be in the answer that is about to go.
    found.focus({ preventScroll: true })
    return lookUp()
  })
}
