import type { TracedCall } from '../../calls/route.ts'
import type { TraceChain } from '../../chain/index.ts'
import type { Round } from '../../codec/tipset.ts'
import { accountKind } from '../../evm/account.ts'
import type { Hooks } from '../../evm/hooks.ts'
import { begin, type Call, type Executed, finish, type Session } from '../../evm/session.ts'
import { toTracedCall } from './cursor.ts'
import { runChecked } from './message.ts'

/** Runs a call in the interpreter along the FVM's trace of it, which gives each GAS its value. Throws InterpreterFallback. */
export async function followCall(
  { actors }: TraceChain,
  round: Round,
  session: Session,
  call: Call,
  { trace: { frame, receipt }, logs, gasUsed, output }: TracedCall,
  hooks: Hooks,
): Promise<Executed> {
  const traced = frame && (await toTracedCall(frame, async (code) => accountKind(await actors.kindOf(code, round))))
  const sender = await begin({ ...session, hooks, gasPrice: session.block.baseFee }, call)
  if (call.to) await session.state.load(call.to)
  const outcome = await runChecked(sender, { traced, exact: async () => traced, receipt, logs })
  return { ...finish(sender, outcome), gasUsed, output }
}
