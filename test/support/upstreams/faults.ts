import type { Json } from '../recording.ts'

export interface Response {
  status?: number
  headers?: Record<string, string>
  body: string | Buffer
  /** The connection breaks after the body, which was announced as longer. */
  breaks?: boolean
}

export interface Exchange {
  url: string
  headers: Record<string, unknown>
  /** The parsed request: one call or a batch. */
  request: Json
  /** What the node would answer. */
  honest(): Promise<string>
}

/** Stands between the gateway and a node. Undefined lets the exchange through. */
export type Fault = (exchange: Exchange) => Response | undefined | Promise<Response | undefined>

const json = (value: unknown, status = 200): Response => ({ status, body: JSON.stringify(value) })

export const methodsIn = (request: Json): string[] =>
  [request].flat().map(({ method }) => method.replace('Filecoin.', ''))

/** Gives every call of a request the same outcome. */
export const answerAll =
  (outcome: object, status = 200): Fault =>
  ({ request }) => {
    const answer = ({ id }: Json) => ({ id, jsonrpc: '2.0', ...outcome })
    return json(Array.isArray(request) ? request.map(answer) : answer(request), status)
  }

export const saying = (message: string, code = 1, status = 200): Fault =>
  answerAll({ error: { code, message } }, status)

/** Applies a fault to the requests that hold a method. */
export const onlyFor =
  (method: string, fault: Fault): Fault =>
  (exchange) =>
    methodsIn(exchange.request).includes(method) ? fault(exchange) : undefined

export function times(count: number, fault: Fault): Fault {
  let left = count
  return (exchange) => (left-- > 0 ? fault(exchange) : undefined)
}

export const stall: Fault = () => new Promise(() => undefined)

const half = (text: string) => text.slice(0, text.length / 2)

/** The ways in which a node, or a proxy before it, answers with rubbish. */
export const RUBBISH = {
  'an HTML page': () => ({ headers: { 'content-type': 'text/html' }, body: '<html><h1>Welcome to nginx</h1></html>' }),
  'HTTP 502': () => ({ status: 502, body: '<html>Bad Gateway</html>' }),
  'HTTP 500 without JSON': () => ({ status: 500, body: 'oops' }),
  'a redirect': () => ({ status: 302, headers: { location: '/login' }, body: '' }),
  'an empty body': () => ({ body: '' }),
  'half an answer': async ({ honest }) => ({ body: half(await honest()) }),
  'a connection that breaks': async ({ honest }) => ({ body: half(await honest()), breaks: true }),
  'JSON that is not JSON-RPC': () => json({ status: 'ok' }),
  'an empty list': () => json([]),
  'wrong ids': async ({ honest }) => ({ body: (await honest()).replace(/"id":(\d+)/g, '"id":9$1999') }),
  'no result': answerAll({}),
  'null results': answerAll({ result: null }),
  'results of another shape': answerAll({ result: { Height: 'tall' } }),
  'an error that is only text': answerAll({ error: 'down' }),
  'lotus-gateway without its node': saying('RPC client error: sendRequest failed: websocket routine exiting'),
} satisfies Record<string, Fault>
