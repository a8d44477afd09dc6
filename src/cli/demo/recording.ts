import { readFileSync } from 'node:fs'
import { brotliDecompressSync } from 'node:zlib'
import { parse, type RecordedAnswer, stringify } from './wire.ts'

const LINE_START = /^{"method":"(.*?)","params":(.*?),(?="(?:result|error)":)/

/** One request and its answer. The result is parsed on first use, and is undefined where the answer is an error. */
type RecordedCall<Params, Result> = { params: Params; answer: RecordedAnswer; readonly value: Result | undefined }

/** Methods are named without `Filecoin.`. */
export interface Recording {
  all<Params, Result = unknown>(method: string): RecordedCall<Params, Result>[]
  answer(method: string, ...params: unknown[]): RecordedAnswer | undefined
  value<Result>(method: string, ...params: unknown[]): Result | null | undefined
  /** Every result of a method that is not null. */
  values<Result>(method: string): Result[]
}

/** A recording's answers by method, then by the text of the parameters. */
export function readRecording(file: string | URL) {
  const methods = new Map<string, Map<string, RecordedAnswer>>()
  for (const line of brotliDecompressSync(readFileSync(file)).toString().trimEnd().split('\n')) {
    const [start, method, params] = LINE_START.exec(line) ?? []
    if (!start || !method || !params) throw new Error(`${file} is not a recording: ${line.slice(0, 60)}`)
    methods.set(method, (methods.get(method) ?? new Map()).set(params, line.slice(start.length, -1)))
  }
  return methods
}

function toRecordedCall(params: string, answer: RecordedAnswer): RecordedCall<unknown, unknown> {
  let response: { result?: unknown } | undefined
  return {
    params: parse(params),
    answer,
    get value() {
      response ??= parse<{ result?: unknown }>(`{${answer}}`)
      return response.result
    },
  }
}

function indexRecording(file: string | URL): Recording {
  const methods = new Map(
    [...readRecording(file)].map(([method, answers]) => [
      method.replace(/^Filecoin\./, ''),
      new Map([...answers].map(([params, answer]) => [params, toRecordedCall(params, answer)])),
    ]),
  )
  const find = (method: string, params: unknown[]) => methods.get(method)?.get(stringify(params))
  const all = <Params, Result = unknown>(method: string) =>
    [...(methods.get(method)?.values() ?? [])] as RecordedCall<Params, Result>[]
  return {
    all,
    answer: (method, ...params) => find(method, params)?.answer,
    value: <Result>(method: string, ...params: unknown[]) => find(method, params)?.value as Result | null | undefined,
    values: <Result>(method: string) => all<unknown, Result>(method).flatMap(({ value }) => (value ? [value] : [])),
  }
}

const loaded = new Map<string, Recording>()

/** The recording of native calls in a file, read once for all the nodes of a process. */
export function loadRecording(file: string | URL) {
  const recording = loaded.get(String(file)) ?? indexRecording(file)
  loaded.set(String(file), recording)
  return recording
}
