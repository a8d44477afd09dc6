import { createTransport, type NodeAnswer, parseEndpoint, readAnswer, TransportError } from '../../filecoin/index.ts'
import { backoffMs, type Runtime, sleep } from '../../support/index.ts'

const TIMEOUT_MS = 120_000
const RETRIES = 3
const BACKOFF_MS = 200
const MAX_PAUSE_MS = 60_000

export interface EthereumEndpoint {
  name: string
  /** A failure to get an answer comes as an error too. Its words hold none of the URL's secrets. */
  ask(method: string, params: unknown[]): Promise<NodeAnswer>
  close(): void
}

/** An Ethereum JSON-RPC endpoint, named in any form that an upstream may be. */
export function openEndpoint(given: string, runtime: Runtime): EthereumEndpoint {
  const endpoint = parseEndpoint(given)
  const transport = createTransport(endpoint, runtime)
  let lastId = 0

  async function ask(method: string, params: unknown[], attempt = 0): Promise<NodeAnswer> {
    const id = ++lastId
    const request = { id, text: JSON.stringify({ jsonrpc: '2.0', id, method, params }) }
    try {
      const answer = await transport.exchange([request], TIMEOUT_MS, (reply) =>
        readAnswer(reply, { ...request, mayBeBarred: true }),
      )
      return 'error' in answer ? { error: { ...answer.error, message: endpoint.redact(answer.error.message) } } : answer
    } catch (error) {
      if (!(error instanceof TransportError)) throw error
      if (attempt === RETRIES || error.kind === 'timeout') return { error: { code: 0, message: error.message } }
      await sleep(Math.min(error.details.retryAfterMs ?? backoffMs(attempt, BACKOFF_MS, MAX_PAUSE_MS), MAX_PAUSE_MS))
      return ask(method, params, attempt + 1)
    }
  }

  return {
    name: endpoint.name,
    ask,
    close: () => transport.abandon(new TransportError('withheld', 'the comparison is over')),
  }
}
