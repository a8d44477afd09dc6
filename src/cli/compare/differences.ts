import { isRecord } from '../../support/index.ts'

type JsonObject = Record<string, unknown>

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

function isCorrection(field: string, a: unknown, b: unknown): boolean {
  const holds = Object.hasOwn(CORRECTIONS, field) ? CORRECTIONS[field] : undefined
  return (isAbsent(a) && isAbsent(b)) || Boolean(holds?.(a, b) || holds?.(b, a))
}

const fieldsOf = (value: unknown) => (value ?? {}) as JsonObject

/** Lotus drops a log that has neither topics nor data. */
const isBareLog = (log: unknown): boolean => isEmptyList(fieldsOf(log).topics) && fieldsOf(log).data === '0x'

/** Leaves out the one failed frame of a transaction that never reached an actor, for which Lotus has no trace. */
function withoutUntraced(frames: unknown[], others: unknown[]): unknown[] {
  const traced = new Set(others.map((frame) => fieldsOf(frame).transactionHash))
  return frames.filter((frame) => {
    const { transactionHash, error, subtraces, traceAddress } = fieldsOf(frame)
    return traced.has(transactionHash) || !(error && subtraces === 0 && isEmptyList(traceAddress))
  })
}

export interface Difference {
  path: string
  a: unknown
  b: unknown
}

/** Whether a value holds, at any depth, a log that Lotus would have dropped. */
export function holdsBareLog(value: unknown): boolean {
  if (Array.isArray(value)) return value.some(holdsBareLog)
  return isRecord(value) && (isBareLog(value) || holdsBareLog(value.logs))
}

/** Whether every bit of one bloom is set in the other, as when it only lacks some logs. */
function areNested(a: unknown, b: unknown) {
  if (![a, b].every((bloom) => /^0x[\da-f]+$/i.test(String(bloom)))) return false
  const [x, y] = [BigInt(String(a)), BigInt(String(b))]
  return (x & y) === x || (x & y) === y
}

/**
 * Where two answers differ beyond the listed corrections. `dropsBareLogs` says that one side has left out logs of
 * this block, which its blooms then lack too.
 */
export function differences(root: string, first: unknown, second: unknown, dropsBareLogs: boolean): Difference[] {
  function inLists(path: string, field: string, a: unknown[], b: unknown[]): Difference[] {
    const kept = (own: unknown[], other: unknown[]) =>
      field === 'traces' ? withoutUntraced(own, other) : own.filter((item) => !(dropsBareLogs && isBareLog(item)))
    const [left, right] = [kept(a, b), kept(b, a)]
    // Past a missing entry everything would differ.
    if (left.length !== right.length) return [{ path: `${path}.length`, a: left.length, b: right.length }]
    return left.flatMap((item, index) => between(`${path}[${index}]`, '', item, right[index]))
  }

  function between(path: string, field: string, a: unknown, b: unknown): Difference[] {
    if (Array.isArray(a) && Array.isArray(b)) return inLists(path, field, a, b)
    if (isRecord(a) && isRecord(b)) {
      return Object.keys({ ...a, ...b }).flatMap((key) => between(`${path}.${key}`, key, a[key], b[key]))
    }
    const isExcused =
      a === b || isCorrection(field, a, b) || (dropsBareLogs && field === 'logsBloom' && areNested(a, b))
    return isExcused ? [] : [{ path, a, b }]
  }

  return between(root, root, first, second)
}
