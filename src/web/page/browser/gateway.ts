// How the page reaches the gateway, and its failures in a person's words.

import { capitalize } from './dom.ts'

/** Longer than the gateway lets a call take, so only one that has frozen runs into it. */
const TIMEOUT_MS = 120_000

export const { key: keyUse } = document.body.dataset

const path = location.pathname.replace(/\/+$/, '')

/** The gateway's URL as this browser reaches it, under any prefix that a proxy adds. */
export const rootUrl = location.origin + (keyUse === 'in-path' ? path.replace(/\/[^/]*$/, '') : path)

export const keyField = document.querySelector<HTMLInputElement>('#key')
if (keyField && keyUse === 'in-path') keyField.value = decodeURIComponent(path.slice(path.lastIndexOf('/') + 1))

export const apiKey = (): string => keyField?.value.trim() ?? ''

export async function request(route: string, init: RequestInit = {}, timeoutMs = TIMEOUT_MS): Promise<Response> {
  // This leaves a real key as it is, and makes anything else fit for a header.
  const headers = { ...init.headers, ...(apiKey() && { authorization: `Bearer ${encodeURI(apiKey())}` }) }
  try {
    return await fetch(`${rootUrl}/${route}`, { ...init, headers, signal: AbortSignal.timeout(timeoutMs) })
  } catch {
    throw new Error('The gateway does not answer. Check that it is running, and try again.')
  }
}

export interface GatewayReply {
  result?: unknown
  error?: { code: number; message: string }
}

export async function ask(method: string, params: unknown, dialect = 'filecoin'): Promise<GatewayReply> {
  const body = JSON.stringify({ jsonrpc: '2.0', id: 1, method, params })
  const response = await request(dialect, { method: 'POST', headers: { 'content-type': 'application/json' }, body })
  if (response.status === 401)
    throw new Error(apiKey() ? 'The gateway does not know this API key.' : 'Enter your API key under Connect first.')
  return response.json().catch(() => {
    throw new Error(`The gateway cannot be reached just now (HTTP ${response.status}). Try again.`)
  })
}

export class CallError extends Error {
  readonly code: number

  constructor({ code, message }: NonNullable<GatewayReply['error']>) {
    super(capitalize(message.replace(/^invalid argument \d+[^:]*: /, '')).replace(/\.?$/, '.'))
    this.code = code
  }
}

export async function call<Result>(method: string, ...params: unknown[]): Promise<Result> {
  const { result, error } = await ask(method, params)
  if (error) throw new CallError(error)
  return result as Result
}
