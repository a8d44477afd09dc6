import { maskId, toEthereumAddress, unmaskId } from '../codec/address.ts'
import { type Hex, quantity } from '../codec/bytes.ts'
import type { ExecutionTrace, InvocationResult } from '../codec/execution-trace.ts'
import { EXIT, isPrivateMethod, METHOD } from '../codec/fvm.ts'
import type { Transaction } from '../codec/transaction.ts'
import type { CallFrame } from './call-frame.ts'
import {
  asContractCall,
  asContractCreation,
  asDelegateCall,
  asNativeCall,
  asNativeCreation,
  type Creation,
  gasWithSubcalls,
  makesContract,
  selfDestructTransferOf,
  sendsBeforeEvents,
} from './decode.ts'

/** A contract that a constructor made. Its code is not in the trace, and must be put in `frame.output`. */
export interface NewContract {
  frame: CallFrame
  body: ExecutionTrace
  /** A frame above it failed, so the chain kept nothing of it. */
  isUndone: boolean
}

/** A message as Ethereum shows it. */
export type TopCall = Pick<Transaction, 'from' | 'to' | 'value' | 'input' | 'gas'>

/** The actor that is making calls. */
interface Scope {
  address: Hex
  isContract: boolean
  isUndone: boolean
  /** The last contract whose code it fetched, which is what a delegate call runs. */
  codeOwner?: Hex | undefined
}

/** Of the actors with an Ethereum address of their own, only contracts make calls or have exit codes of their own. */
const isContract = (address: Hex) => unmaskId(address) === undefined

/** The callees that an old node's trace names in a form that only the state can turn into Ethereum's. */
export function unnamedCallees({ reached, actor, to, subcalls }: ExecutionTrace): string[] {
  const own = reached && !actor && to[1] !== '4' ? [to] : []
  return [...own, ...subcalls.flatMap(unnamedCallees)]
}

/** The one failed frame of a message that never reached an actor. */
export function unstarted(
  { from, to, value, input, gas }: TopCall,
  end: { exitCode: number; gasUsed: bigint },
): CallFrame {
  const gasUsed = quantity(end.gasUsed)
  const frame = { from, value, input, output: '0x' as Hex, gas, gasUsed, ownGas: gasUsed, exitCode: end.exitCode }
  return to ? { type: 'CALL', to, ...frame, calls: [] } : { type: 'CREATE', ...frame, calls: [] }
}

/** A message's trace in Ethereum's terms. What fits no other reading is a native call, so no message can spoil it. */
export function translateTrace(
  invocation: Pick<InvocationResult, 'receipt' | 'frame'>,
  topCall: TopCall,
  addresses: ReadonlyMap<string, Hex | undefined>,
  keepsSends = false,
): { top: CallFrame; newContracts: NewContract[] } {
  const newContracts: NewContract[] = []
  const totals = new Map<ExecutionTrace, bigint>()

  function calleeOf({ actor, to }: ExecutionTrace): Hex | undefined {
    if (!actor) return addresses.get(to) ?? toEthereumAddress(to)
    return (actor.delegatedAddress && toEthereumAddress(actor.delegatedAddress)) || maskId(actor.id)
  }

  const start = (
    send: ExecutionTrace,
    scope: Scope,
    content: Pick<CallFrame, 'type' | 'input' | 'output'>,
  ): CallFrame => ({
    type: content.type,
    from: scope.address,
    value: quantity(send.value),
    input: content.input,
    output: content.output,
    gas: quantity(send.gasLimit),
    gasUsed: quantity(gasWithSubcalls(send, totals)),
    ownGas: quantity(BigInt(send.charges.gas)),
    exitCode: send.exitCode,
    calls: [],
    ...(keepsSends && { send }),
  })

  /** Adds the calls and logs of `body`, which ran at `address`. */
  function fill(frame: CallFrame, body: ExecutionTrace, address: Hex, outer: Scope): CallFrame {
    const scope: Scope = { address, isContract: isContract(address), isUndone: outer.isUndone || frame.exitCode !== 0 }
    const selfDestructTransfer = scope.isContract ? selfDestructTransferOf(body) : undefined
    const callsBefore = [0]
    for (const send of body.subcalls) {
      const call = toFrame(send, scope)
      if (call)
        frame.calls.push(
          send === selfDestructTransfer ? { ...call, type: 'SELFDESTRUCT', input: '0x', output: '0x' } : call,
        )
      callsBefore.push(frame.calls.length)
    }
    const logs = scope.isContract ? sendsBeforeEvents(body).map((sends) => callsBefore[sends] ?? 0) : []
    if (logs.length) frame.logs = logs
    return frame
  }

  function toCreate(send: ExecutionTrace, scope: Scope, creation: Creation): CallFrame {
    const { body, address } = creation
    const frame = start(send, scope, creation)
    if (address && !send.exitCode) frame.to = address
    if (!makesContract(send)) frame.isNative = true
    else if (body && frame.to) newContracts.push({ frame, body, isUndone: scope.isUndone })
    if (!body) return { ...frame, isUnreached: true }
    return fill(frame, body, address ?? calleeOf(body) ?? scope.address, scope)
  }

  function toDelegateCall(send: ExecutionTrace, scope: Scope): CallFrame | undefined {
    const content = asDelegateCall(send)
    if (!content || !scope.codeOwner) return toCall(send, scope)
    const frame = start(send, scope, { type: 'DELEGATECALL', ...content })
    return fill(
      Object.assign(frame, { to: scope.codeOwner, value: quantity(content.value) }),
      send,
      scope.address,
      scope,
    )
  }

  function toCall(send: ExecutionTrace, scope: Scope): CallFrame | undefined {
    const to = calleeOf(send)
    if (!to) return undefined
    const content = asContractCall(send) ?? asNativeCall(send)
    const frame = start(send, scope, { type: send.readOnly ? 'STATICCALL' : 'CALL', ...content })
    frame.to = to
    if (!isContract(to)) frame.isNative = true
    return fill(frame, send, to, scope)
  }

  function read(send: ExecutionTrace, scope: Scope): CallFrame | undefined {
    const creation = makesContract(send) ? asContractCreation(send) : asNativeCreation(send)
    if (creation) return toCreate(send, scope, creation)
    const isPrivate = scope.isContract && isPrivateMethod(send.method)
    if (!isPrivate || makesContract(send)) return toCall(send, scope)
    if (send.method === METHOD.evm.getBytecode) scope.codeOwner = send.exitCode ? undefined : calleeOf(send)
    return send.method === METHOD.evm.delegate ? toDelegateCall(send, scope) : undefined
  }

  function toFrame(send: ExecutionTrace, scope: Scope): CallFrame | undefined {
    const frame = read(send, scope)
    if (!frame || (send.reached && send.exitCode !== EXIT.insufficientFunds && send.exitCode !== EXIT.fatal))
      return frame
    // A contract is told that a call succeeded if there was no actor and none could be made.
    const isIgnored = send.exitCode === EXIT.invalidReceiver || (send.exitCode === EXIT.fatal && send.readOnly)
    return { ...frame, isUnreached: true, exitCode: isIgnored && scope.isContract ? 0 : frame.exitCode }
  }

  const sender = { address: topCall.from, isContract: false, isUndone: invocation.receipt.exitCode !== 0 }
  const top = invocation.frame?.reached ? read(invocation.frame, sender) : undefined
  return { top: top ?? unstarted(topCall, invocation.receipt), newContracts }
}
