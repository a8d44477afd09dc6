import { readRecording } from '../../src/cli/demo/recording.ts'
import { parse } from '../../src/cli/demo/wire.ts'
import type { Json } from './recording.ts'

const answers = readRecording(new URL('../../recording/native.jsonl.br', import.meta.url)).get('Filecoin.StateCompute')

/** The node's whole response for the trace of the tipset that has a height, or that begins with a block. */
export function computation(height: number, key?: Json[]): string {
  const start = key ? `[${height},[],${JSON.stringify(key)}` : `[${height},`
  const answer = [...(answers ?? [])].find(([params]) => params.startsWith(start))?.[1]
  return `{"jsonrpc":"2.0","id":1,${answer}}`
}

/** An `intercept` for the replay node, which lets `change` edit every entry of a tipset's trace. */
export const editing = (change: (entry: Json) => void) => (method: string, params: Json[]) => {
  if (method !== 'Filecoin.StateCompute' || params[1]?.length) return undefined
  const { result } = parse<Json>(computation(params[0], params[2]))
  for (const entry of result.Trace ?? []) change(entry)
  return { result }
}

export const framesIn = (frame: Json, key = 'Subcalls'): Json[] => [
  frame,
  ...(frame[key] ?? []).flatMap((call: Json) => framesIn(call, key)),
]

export const bytesOf = (text: string) => new TextEncoder().encode(text)

/** The bytes in chunks whose sizes go round the given ones. */
export async function* chunked(bytes: Uint8Array, sizes: number[] = [65_536]) {
  for (let [at, turn] = [0, 0]; at < bytes.length; turn++) {
    const size = sizes[turn % sizes.length] as number
    yield bytes.subarray(at, at + size)
    at += size
  }
}
