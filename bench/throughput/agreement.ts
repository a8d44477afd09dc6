import { isDeepStrictEqual } from 'node:util'

const pick = (object, names) => Object.fromEntries(names.split(' ').map((name) => [name, object[name]]))
const log = (entry) => pick(entry, 'address topics data blockHash transactionHash logIndex')
const receipt = (entry) => ({
  ...pick(entry, 'transactionHash blockHash from to status gasUsed effectiveGasPrice contractAddress logsBloom'),
  logs: entry.logs.map(log),
})

/** The part of each answer that the gateway's corrections to Lotus leave alone. */
const ESSENCE = {
  eth_getBlockByNumber: (block) => ({
    ...pick(block, 'hash parentHash number timestamp gasLimit gasUsed baseFeePerGas'),
    transactions: block.transactions.map((tx) => pick(tx, 'hash from to nonce value input gas v r s')),
  }),
  eth_getTransactionReceipt: receipt,
  eth_getBlockReceipts: (receipts) => receipts.map(receipt),
  eth_getLogs: (logs) => logs.map(log),
  trace_block: (frames) =>
    frames.map((frame) => ({
      ...pick(frame, 'transactionHash traceAddress action error'),
      ...pick(frame.result, 'gasUsed output address'),
    })),
  eth_feeHistory: ({ baseFeePerGas, gasUsedRatio }) => [baseFeePerGas.at(-2), gasUsedRatio.at(-1)],
}

/** Throws unless every endpoint gave a result, and the same one. */
export function assertAgreement(method, answers) {
  const essences = answers.map(({ name, text }) => {
    const { result, error } = JSON.parse(text)
    if (error || result === null) throw new Error(`${name} answered ${method} with ${error?.message ?? 'null'}`)
    return { name, essence: (ESSENCE[method] ?? ((whole) => whole))(result) }
  })
  const dissenter = essences.find(({ essence }) => !isDeepStrictEqual(essence, essences[0].essence))
  if (dissenter) throw new Error(`${dissenter.name} and ${essences[0].name} disagree on ${method}`)
}
