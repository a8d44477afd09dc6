// Where the gateway means to differ from Lotus, by the subject of its row in docs/dialects.md.
// Corrections to single fields are in src/cli/compare/differences.ts.

const has = (params: unknown[], word: string) => JSON.stringify(params).includes(`"${word}`)
const isServed = ({ theirs, own }, lotusSays: RegExp) => lotusSays.test(theirs.error?.message ?? '') && !own.error

export const KNOWN = {
  'Unknown hash, future block, index out of range': ({ theirs, own }) => theirs.error && own.result === null,
  '`earliest`; state at genesis; tags in ranges': (answers) =>
    (answers.params.includes('0x0') && isServed(answers, /./)) ||
    isServed(
      answers,
      /"earliest" is not supported|not specify genesis|Block is not a hex|cannot parse (from|to)Block|future epoch \(beyond 'latest'\)/,
    ),
  '`safe` in `trace_filter`': ({ method, params }) => method === 'trace_filter' && has(params, 'safe'),
  'The `pending` block': ({ method, params, path }) =>
    has(params, 'pending') &&
    /^eth_(getBlockByNumber|getTransactionByBlockNumberAndIndex)$/.test(method) &&
    /\.(gasUsed|logsBloom|blockHash|blockNumber|transactionIndex)$/.test(path),
  'Receipts with logs at `pending`': (answers) =>
    has(answers.params, 'pending') && isServed(answers, /not yet available/),
  'Pending nonce without an account': (answers) =>
    isServed(answers, /failed to get nonce from mpool/) ||
    (answers.method === 'eth_getTransactionCount' &&
      answers.params[1] === 'pending' &&
      answers.theirs.result === '0x0' &&
      answers.isContract),
  'A masked id as sender or in a filter': (answers) =>
    isServed(answers, /expected a class 4 address/) ||
    (has(answers.params, '0xff0000') && answers.theirs.result?.length === 0 && /Logs|filter/.test(answers.method)),
  'Created code in traces': ({ path, a }) => path.endsWith('.output') && a === '0xfe',
  '`eth_feeHistory`': ({ method, params, path, own }) =>
    method === 'eth_feeHistory' &&
    // Lotus gives no entry for genesis, which a young chain's `safe` and `finalized` are close to.
    (own.result?.oldestBlock === '0x0' || path.endsWith(`.baseFeePerGas[${Number(params[0])}]`)),
  "`eth_feeHistory`'s `reward`": ({ path }) => path.startsWith('eth_feeHistory.reward['),
  '`eth_baseFee`': ({ method }) => method === 'eth_baseFee',
  '`eth_estimateGas`': ({ method, path, a, b }) =>
    path === method && method === 'eth_estimateGas' && Math.abs(b / a - 1) < 0.1,
  '`eth_estimateGas` from an account without funds': (answers) => isServed(answers, /Actor balance less than needed/),
}
