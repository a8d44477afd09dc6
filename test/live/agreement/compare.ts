import { type Hex, zeroAddress } from 'viem'
import { createGateway } from '../../../src/app.ts'
import { toCallError } from '../../../src/calls/errors.ts'
import { fromHex } from '../../../src/codec/bytes.ts'
import { InterpreterFallback } from '../../../src/evm/outcome.ts'
import { NodeError } from '../../../src/filecoin/index.ts'
import { BACKGROUND } from '../../../src/limits/index.ts'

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

const lower = (address: Hex) => address.toLowerCase() as Hex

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

export async function createComparer(gateway: string, lotus: string, block: Hex) {
  const { chain, calls } = createGateway({ upstream: lotus, logLevel: 'silent', indexWindow: 0 }).services
  const round = await chain.rounds.get(Number(block))

  /** Why a gateway would leave the call to the node, if it would. No answer shows that. */
  async function locally({ from = zeroAddress, to, data = '0x', value = '0x0' }: Request) {
    const session = await calls.session(round, BACKGROUND)
    try {
      await session.run({ from: lower(from), to: to && lower(to), value: BigInt(value), input: fromHex(data) })
      return { fallback: undefined }
    } catch (error) {
      if (error instanceof InterpreterFallback || error instanceof NodeError) return { fallback: error.message }
      throw error
    }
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
