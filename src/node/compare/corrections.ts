type Fields = Record<string, unknown>

/** Whether Lotus's value, beside another's, is one of the gateway's listed corrections. */
type Correction = (lotus: unknown, other: unknown) => boolean

const isAbsent = (value: unknown) => value === undefined || value === null
const isZero = (value: unknown) => /^0x0+$/.test(String(value))
const isEmptyList = (value: unknown) => Array.isArray(value) && !value.length

/** By the field's name. Each holds only where one side has Lotus's placeholder, so two gateways are compared strictly. */
const CORRECTIONS: Record<string, Correction> = {
  miner: isZero,
  stateRoot: isZero,
  receiptsRoot: isZero,
  transactionsRoot: isZero,
  size: isZero,
  logsBloom: (lotus) => /^0xf+$/.test(String(lotus)),
  blockTimestamp: isAbsent,
  gasPrice: isAbsent,
  yParity: isAbsent,
  accessList: (lotus, other) => isAbsent(lotus) && isEmptyList(other),
  chainId: (lotus, other) => isZero(lotus) && isAbsent(other),
  cumulativeGasUsed: isZero,
  root: (lotus, other) => isZero(lotus) && isAbsent(other),
  code: (lotus) => lotus === '0xfe',
}

export function isCorrection(field: string, a: unknown, b: unknown): boolean {
  const holds = Object.hasOwn(CORRECTIONS, field) ? CORRECTIONS[field] : undefined
  return (isAbsent(a) && isAbsent(b)) || Boolean(holds?.(a, b) || holds?.(b, a))
}

const fieldsOf = (value: unknown) => (value ?? {}) as Fields

/** Lotus drops a log that has neither topics nor data. */
export const isBareLog = (log: unknown): boolean => isEmptyList(fieldsOf(log).topics) && fieldsOf(log).data === '0x'

/** Leaves out the one failed frame of a transaction that never reached an actor, for which Lotus has no trace. */
export function withoutStandIns(frames: unknown[], others: unknown[]): unknown[] {
  const traced = new Set(others.map((frame) => fieldsOf(frame).transactionHash))
  return frames.filter((frame) => {
    const { transactionHash, error, subtraces, traceAddress } = fieldsOf(frame)
    return traced.has(transactionHash) || !(error && subtraces === 0 && isEmptyList(traceAddress))
  })
}
