import { assembleGateway } from '../../app.ts'
import { ZERO_ADDRESS } from '../../codec/address.ts'
import { EMPTY } from '../../codec/bytes.ts'
import { NodeError } from '../../filecoin/index.ts'
import { Unsupported } from '../../fvm/index.ts'
import { BACKGROUND } from '../../limits/index.ts'
import { createServerRuntime } from '../../node/runtime.ts'
import type { Settings } from '../../settings/index.ts'
import { type Finding, printable, type Section } from './finding.ts'

const REMEDIES = {
  mismatch: 'Upgrade fevm-gateway. Until then the node answers what it can, and other gas figures are upper bounds.',
  unavailable: 'Upgrade fevm-gateway, or add an --upstream that serves StateCall and ChainReadObj.',
}

/** Has the gateway's own FVM earn its trust, as it does before its first answer. */
export async function examineFvm(settings: Settings): Promise<Section> {
  const gateway = assembleGateway(
    { ...settings, redis: undefined },
    { runtime: createServerRuntime({ ...settings, logLevel: 'silent' }) },
  )
  const { chain, calls } = gateway.services
  const subject = 'Exact gas'
  let finding: Finding = { subject, verdict: 'works', detail: "it reproduced the node's gas on a probe" }
  try {
    const request = { round: await chain.rounds.get('latest'), overrides: {}, task: BACKGROUND }
    await calls.traceInFvm(request, [{ from: ZERO_ADDRESS, to: ZERO_ADDRESS, value: 0n, input: EMPTY }])
  } catch (error) {
    if (!(error instanceof Unsupported || error instanceof NodeError)) throw error
    const remedy = REMEDIES[calls.fvm.statuses()[0]?.state === 'mismatch' ? 'mismatch' : 'unavailable']
    const detail = printable(error instanceof Unsupported ? `it ${error.message}` : error.message)
    finding = { subject, verdict: 'limited', detail, remedy }
  } finally {
    await gateway.close()
  }
  return { name: "The gateway's FVM", findings: [finding] }
}
