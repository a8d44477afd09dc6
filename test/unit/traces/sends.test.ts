import { describe, expect, test } from 'vitest'
import type { Charges, ExecutionTrace } from '../../../src/codec/execution-trace.ts'
import { reduceCharges } from '../../../src/filecoin/trace/charges.ts'
import { selfDestructTransferOf, sendsBeforeEvents } from '../../../src/traces/decode.ts'

const [NONE, SOME] = [new Uint8Array(), Uint8Array.of(1)]

/** What a contract does: the system calls that it makes for it, as seen on Lotus, and the subcall that it leaves. */
const STEPS: Record<string, [syscalls: string[], subcall?: Partial<ExecutionTrace>]> = {
  log: [['ActorEvent']],
  gas: [['']],
  balance: [['SelfBalance']],
  store: [['BlockCreate', 'BlockLink', 'ActorSetRoot']],
  call: [['', 'BlockCreate', '', 'BlockRead', 'ActorGetRoot'], { paramsCodec: 0x55, returned: SOME }],
  outOfGas: [['', 'BlockCreate', ''], { paramsCodec: 0x55, exitCode: 7 }],
  pay: [['', '', 'ActorGetRoot'], {}],
  refused: [['', ''], { exitCode: 33 }],
  refusedWithReason: [['', '', 'BlockRead'], { exitCode: 33, returned: SOME }],
  payActor: [['', '', 'ActorGetRoot'], { method: 0n }],
  destroy: [['SelfBalance', '', 'BlockCreate', 'BlockLink', 'ActorSetRoot'], { method: 0n }],
}

function frameOf(story: string): ExecutionTrace {
  const steps = story.split(' ').map((step) => STEPS[step] ?? [[]])
  const syscalls = ['', 'MessageContext', 'ActorGetRoot', ...steps.flatMap(([own]) => own), 'BlockCreate']
  const names = syscalls.flatMap((name) => ['wasm_exec', 'OnSyscall', ...(name && [`On${name}`])])
  const reducer = reduceCharges()
  reducer.add(JSON.stringify(names.map((Name) => ({ Name, tg: 1 }))))
  const plain = { method: 3844450837n, paramsCodec: 0, returned: NONE, exitCode: 0 }
  const subcalls = steps.flatMap(([, subcall]) => (subcall ? { ...plain, ...subcall } : []))
  return { charges: reducer.result() as Charges, subcalls } as ExecutionTrace
}

describe('from the gas charges alone', () => {
  test.each([
    ['log call log log outOfGas log', [0, 1, 1, 2]],
    ['gas log gas gas pay log refusedWithReason', [0, 1]],
    ['log refused log call', [0, 1]],
    ['call log refused', [1]],
    ['call store log destroy', [1]],
  ])('logs find their place in: %s', (story, positions) => {
    expect(sendsBeforeEvents(frameOf(story))).toEqual(positions)
  })

  test.each([
    ['destroy', true],
    ['payActor call destroy', true],
    ['balance payActor', false],
    ['payActor balance gas store', false],
  ])('a self-destruct is told from a payment in: %s', (story, isDestroyed) => {
    const frame = frameOf(story)
    expect(selfDestructTransferOf(frame)).toBe(isDestroyed ? frame.subcalls.at(-1) : undefined)
  })
})
