import { decodeAddress, formatAddress } from '../codec/address.ts'
import { EMPTY } from '../codec/bytes.ts'
import { CODEC } from '../codec/cbor.ts'
import { type ExecutionTrace, NO_CHARGES, type Observations } from '../codec/execution-trace.ts'
import { causeOf, GAS_CAUSES, type GasByCause, noGas } from '../codec/gas.ts'
import type { IpldBlock } from './blocks.ts'
import { toLink } from './hamt.ts'
import { type ByteString, type FvmActor, fromByteString } from './job.ts'
import { MILLIGAS } from './prices.ts'

type Start = Pick<ExecutionTrace, 'method' | 'value' | 'readOnly'> & {
  from: bigint
  to: ByteString
  params: IpldBlock | undefined
}

/** Records a message in the shape of a node's trace, with what only the FVM itself can observe. */
export interface TraceBuilder {
  enter(send: Start, milligas: number): void
  reach(id: bigint, actor: FvmActor): void
  exit(exitCode: number, returned: IpldBlock | undefined): void
  charge(name: string, milligas: number): void
  syscall(name: string): void
  gasLeft(gas: number): void
  event(): void
  /** Negative if they cannot be counted. */
  steps(count: number): void
  link(block: IpldBlock): void
  top(): ExecutionTrace | undefined
}

const spell = (address: ByteString) => formatAddress(decodeAddress(fromByteString(address)))

const noObservations = (): Observations => ({
  gasLeft: [],
  sendsBeforeEvents: [],
  selfDestructs: false,
  steps: 0,
  writtenCode: undefined,
})

export function createTraceBuilder(): TraceBuilder {
  const open: ExecutionTrace[] = []
  let top: ExecutionTrace | undefined
  // The message's own cost is charged before its first frame, and counts as that frame's.
  let observed = noObservations()
  let lastSyscall = ''
  /** For each open frame. */
  const milligasByCause = [noGas()]

  const current = () => open.at(-1) as ExecutionTrace

  return {
    enter({ from, to, method, value, readOnly, params }, milligas) {
      if (top) {
        observed = noObservations()
        milligasByCause.push(noGas())
      }
      const frame: ExecutionTrace = {
        from: `f0${from}`,
        to: spell(to),
        value,
        method,
        params: params?.data ?? EMPTY,
        paramsCodec: params?.codec ?? CODEC.none,
        gasLimit: BigInt(Math.ceil(milligas / MILLIGAS)),
        readOnly,
        exitCode: 0,
        returned: EMPTY,
        returnCodec: CODEC.none,
        reached: false,
        actor: undefined,
        charges: NO_CHARGES,
        writtenCode: undefined,
        observed,
        subcalls: [],
      }
      top ??= frame
      open.at(-1)?.subcalls.push(frame)
      open.push(frame)
    },
    reach(id, { code, balance, delegatedAddress }) {
      current().reached = true
      current().actor = {
        id: Number(id),
        code: String(toLink(code)),
        balance,
        delegatedAddress: delegatedAddress && spell(delegatedAddress),
      }
    },
    exit(exitCode, returned) {
      const byCause = milligasByCause.pop() as GasByCause
      const milligas = Object.values(byCause).reduce((sum, each) => sum + each, 0)
      for (const cause of GAS_CAUSES) byCause[cause] /= MILLIGAS
      Object.assign(current(), {
        exitCode,
        returned: returned?.data ?? EMPTY,
        returnCodec: returned?.codec ?? CODEC.none,
        charges: { ...NO_CHARGES, gas: String(Math.round(milligas / MILLIGAS)), byCause },
      })
      open.pop()
      observed = open.at(-1)?.observed ?? observed
    },
    charge(name, milligas) {
      const own = milligasByCause.at(-1) as GasByCause
      own[causeOf(name)] += milligas
    },
    syscall(name) {
      // SELFDESTRUCT sends the balance that it has just read. It is the last send, and no state is loaded after it.
      if (name === 'send.send') observed.selfDestructs = lastSyscall === 'self.current_balance'
      else if (name === 'self.root') observed.selfDestructs = false
      lastSyscall = name
    },
    gasLeft: (gas) => observed.gasLeft.push([current().subcalls.length, gas]),
    event: () => observed.sendsBeforeEvents.push(current().subcalls.length),
    steps(count) {
      observed.steps = count < 0 ? undefined : count
    },
    link({ codec, data }) {
      if (codec === CODEC.raw) observed.writtenCode = data
    },
    top: () => top,
  }
}
