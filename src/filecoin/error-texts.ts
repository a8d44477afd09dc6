// How each node implementation words its errors. A new one is a new table here, and its rows in errors.test.ts.
// Every table is tried on every error, since one URL can lead to nodes of several kinds.

import { CODE } from '../support/index.ts'

/** What an error's text can show. Where several match, the first decides. */
export const FAULTS = [
  /** The node lacks the method, or this use of it, or has it switched off. */
  'unsupported',
  'forbidden',
  /** The node will not send an answer of that size. */
  'too-large',
  /** The node does not hold that block, state or tipset: unknown, pruned, or too old to be served. */
  'missing',
  /** No usable answer came; a retry may help. */
  'unavailable',
  'no-actor',
] as const

/** Why a pool refuses a message. Where several match, the first decides. */
export const MEMPOOL_REASONS = [
  'alreadyKnown',
  'underpriced',
  'nonceTooLow',
  'nonceGap',
  'gasTooLow',
  'feeCapTooLow',
  'noFundsWithPending',
  'noFunds',
  'gasTooHigh',
  'tooBig',
  'tooManyPending',
  'notAnAccount',
  'badSignature',
] as const

type Fault = (typeof FAULTS)[number]

export interface ErrorTexts {
  /** Codes that tell the fault whatever the text is. */
  codes?: Record<number, Fault>
  faults: Partial<Record<Fault, RegExp[]>>
  /** It asks for fewer requests. */
  throttling?: RegExp
  /** It quotes a contract or a client's parameter, which may say anything. */
  quoting?: RegExp
  /** It holds the data, but refuses to look that far back. */
  lookback?: RegExp
  /** It takes no batches at all. */
  noBatches?: RegExp
  /** StateSearchMsg fails, where Lotus's index would answer null, for a message that was sped up. */
  replaced?: RegExp
  /** A group captures the value that the node says it needs. */
  mempool?: Partial<Record<(typeof MEMPOOL_REASONS)[number], RegExp>>
  /** Why a call or a gas estimate failed. The group of `exitCode` captures it. */
  estimate?: { exitCode: RegExp; outOfGas: RegExp; noSender: RegExp; innerOutOfGas?: RegExp }
}

/** Lotus and lotus-gateway. */
const LOTUS: ErrorTexts = {
  faults: {
    unsupported: [/^module disabled|^method not supported|^method '\S+' not found/i],
    forbidden: [/^missing permission/i],
    missing: [/ipld: could not find|blockstore: block not found/i, /lookbacks of more than/i],
    // lotus-gateway without its node, and a node that is stopping.
    unavailable: [
      /RPC client error|websocket (connection closed|routine exiting)/i,
      /badger blockstore closed|context (canceled|deadline exceeded)/i,
    ],
    'no-actor': [/actor not found/i],
  },
  throttling: /^(server busy|connection limited)/i,
  quoting: /message execution failed|^unmarshaling params/i,
  lookback: /lookback/,
  mempool: {
    alreadyKnown: /message with nonce already exists/i,
    underpriced: /increase GasPremium to (\d+)|too low GasPremium/i,
    nonceTooLow: /minimum expected nonce is (\d+)|nonce too low/i,
    nonceGap: /nextNonce: (\d+)|unfulfilled nonce gap/i,
    gasTooLow: /less than the cost of storing a message on chain \d+ < (\d+)|GasLimit.* must be positive/i,
    feeCapTooLow: /base fee lower bound|gas fee cap too low/i,
    noFundsWithPending: /not enough funds including pending/i,
    noFunds: /not enough funds|actor not found/i,
    gasTooHigh: /greater than a block's gas limit/i,
    tooBig: /message too big/i,
    tooManyPending: /too many pending messages/i,
    notAnAccount: /not a valid top-level sender/i,
    badSignature: /signature verification failed/i,
  },
  estimate: {
    exitCode: /message execution failed\W+exit\W+(?:[a-z]+\()?(\d+)/i,
    outOfGas: /call ran out of gas|out of gas: gas required exceeds/,
    noSender: /not found on chain|sender validation failed|actor not found/,
    // A line of the FVM's backtrace, which Forest quotes too.
    innerOutOfGas: /-- out of gas \(7\)/,
  },
}

const FOREST: ErrorTexts = {
  // Its filter of methods, and its limit on an answer, which is 64 MiB unless the operator has changed it.
  codes: { 403: 'unsupported', [-32008]: 'too-large' },
  faults: {
    unsupported: [/^unsupported method/i, /applying messages is not yet implemented/i],
    forbidden: [/^missing permission/i],
    missing: [
      // Headers and tipsets.
      /can't find block header|required tipset missing|(key for header|tipset at epoch \d+) not found/i,
      // Messages and receipts.
      /invalid tipset: (baf|no msg root)|failed to root: ipld: could not find/i,
      // State, and any other block.
      /no state tree exists|can't create a valid state tree from the given root/i,
      /did not match any in database|can't find object|entry not found in \w+ store/i,
    ],
    unavailable: [/^timed out/i],
    'no-actor': [/actor not found|failed to lookup the id address/i],
  },
  throttling: /^server is busy/i,
  replaced: /found message with equal nonce/i,
  mempool: {
    alreadyKnown: /sequence already in mempool/i,
    underpriced: /lower than min gas price/i,
    nonceTooLow: /sequence too low/i,
    nonceGap: /unfulfilled nonce gap/i,
    gasTooLow: /less than cost (\d+)/i,
    feeCapTooLow: /base fee lower bound|gas fee cap is too low/i,
    noFunds: /not enough funds|actor not found/i,
    gasTooHigh: /greater than block gas limit/i,
    tooBig: /message is too big/i,
    tooManyPending: /too many pending messages/i,
    notAnAccount: /not a valid top-level sender/i,
  },
  estimate: {
    exitCode: /message execution failed\W+exit(?: code)?\W+(?:[a-z]+\()?(\d+)/i,
    outOfGas: /call ran out of gas/,
    // It leaves out why a message could not be started. Nearly always the sender has no actor.
    noSender: /^gas estimation failed$|sender validation failed/,
  },
}

/** JSON-RPC itself, and the proxies that providers put in front of a node. */
const PROXIES: ErrorTexts = {
  // The second is Ankr's "Method disabled".
  codes: {
    [CODE.methodNotFound]: 'unsupported',
    [-32075]: 'unsupported',
    403: 'unsupported',
    405: 'unsupported',
    501: 'unsupported',
  },
  faults: {
    unavailable: [/^(request )?timed? ?out|^(bad gateway|service unavailable|internal (server )?error)/i],
  },
  throttling:
    /rate.?limit|too many requests|quota|request (rate|count|limit)|compute units|requests? per (sec|min)|^limit exceeded/i,
  quoting: /^invalid params/i,
  noBatches: /batch.*(not (supported|allowed)|disabled|unsupported)|(unsupported|not support).*batch/i,
}

export const ERROR_TEXTS: readonly ErrorTexts[] = [LOTUS, FOREST, PROXIES]
