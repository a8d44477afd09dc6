import type { Hex } from 'viem'
import { toCallError } from '../../src/evm/outcome.ts'

export interface Request {
  from?: Hex | undefined
  to?: Hex
  data?: Hex
  value?: Hex
}

interface Answer {
  result?: Hex
  error?: { code: number; message: string; data?: Hex }
}

const REVERTED = 33
/** It changes nothing, but a call with an override is refused where it would go to the node. */
const STAY_LOCAL = [{}, { gasLimit: '0x2540be400' }]

export async function ask(url: string, method: string, ...params: unknown[]) {
  const body = JSON.stringify({ jsonrpc: '2.0', id: 1, method, params })
  return (
    await fetch(url, { method: 'POST', headers: { 'content-type': 'application/json' }, body })
  ).json() as Promise<Answer>
}

/** Lotus words every failure as a revert with an exit code, and shows no constructor's output. */
export function fromLotus({ result, error }: Answer): string {
  if (!error) return `returned ${result}`
  const exitCode = Number(/exit=\[\D*(\d+)/.exec(error.message)?.[1])
  if (!exitCode) throw new Error(`Lotus did not run the call: ${error.message}`)
  return exitCode === REVERTED
    ? `reverted ${error.data ?? '0x'}`
    : toCallError({ exitCode, output: new Uint8Array() }).message
}

export function fromGateway({ to }: Request, { result, error }: Answer): string {
  if (!error) return `returned ${to ? result : '0x'}`
  return error.code === 3 ? `reverted ${error.data}` : error.message.replace(/; message execution failed.*/s, '')
}

export function createComparer(gateway: string, lotus: string, block: Hex) {
  /** The gateway's own answer, or else why it needs the node. */
  async function locally(request: Request) {
    const answer = await ask(gateway, 'eth_call', request, block, ...STAY_LOCAL)
    return { answer, fallback: /needs the Filecoin node, since it (.*), but/.exec(answer.error?.message ?? '')?.[1] }
  }

  async function compare(request: Request) {
    const [{ fallback }, ours, theirs] = await Promise.all([
      locally(request),
      ask(gateway, 'eth_call', request, block),
      ask(lotus, 'eth_call', request, block),
    ])
    return { fallback, got: fromGateway(request, ours), want: fromLotus(theirs) }
  }

  return { locally, compare }
}
