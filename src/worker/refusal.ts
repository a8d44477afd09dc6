import { failure, replyToBytes } from '../rpc/reply.ts'
import type { RpcError } from '../support/errors.ts'

/** The answer to a request that never reached the gateway's own routes. */
export const errorResponse = (status: number, error: RpcError): Response =>
  new Response(replyToBytes(failure('null', error)), { status, headers: { 'content-type': 'application/json' } })
