import { describe, expect, test } from 'vitest'
import { type Charges, foldCharges } from '../../src/codec/trace/charges.ts'
import type { FvmFrame } from '../../src/codec/trace/invocation.ts'
import { farewellOf, sendsBeforeEvents } from '../../src/codec/trace/sends.ts'

const [NONE, SOME] = [new Uint8Array(), Uint8Array.of(1)]

/** What a contract does: the system calls that it makes for it, as seen on Lotus, and the subcall that it leaves. */
const STEPS: Record<string, [syscalls: string[], subcall?: Partial<FvmFrame>]> = {
  log: [['ActorEvent']],
  gas: [['']],
  balance: [['SelfBalance']],
  store: [['BlockCreate', 'BlockLink', 'ActorSetRoot']],
  call: [['', 'BlockCreate', '', 'BlockRead', 'ActorGetRoot'], { paramsCodec: 0x55, returned: SOME }],
  starved: [['', 'BlockCreate', ''], { paramsCodec: 0x55, exitCode: 7 }],
  pay: [['', '', 'ActorGetRoot'], {}],
  refused: [['', ''], { exitCode: 33 }],
  refusedWithReason: [['', '', 'BlockRead'], { exitCode: 33, returned: SOME }],
  payActor: [['', '', 'ActorGetRoot'], { method: 0n }],
  destroy: [['SelfBalance', '', 'BlockCreate', 'BlockLink', 'ActorSetRoot'], { method: 0n }],
}

function frameOf(story: string): FvmFrame {
  const steps = story.split(' ').map((step) => STEPS[step] ?? [[]])
  const syscalls = ['', 'MessageContext', 'ActorGetRoot', ...steps.flatMap(([own]) => own), 'BlockCreate']
  const names = syscalls.flatMap((name) => ['wasm_exec', 'OnSyscall', ...(name && [`On${name}`])])
  const fold = foldCharges()
  fold.add(JSON.stringify(names.map((Name) => ({ Name, tg: 1 }))))
  const plain = { method: 3844450837n, paramsCodec: 0, returned: NONE, exitCode: 0 }
  const subcalls = steps.flatMap(([, subcall]) => (subcall ? { ...plain, ...subcall } : []))
  return { charges: fold.result() as Charges, subcalls } as FvmFrame
}

describe('from the gas charges alone', () => {
  test.each([
    ['log call log log starved log', [0, 1, 1, 2]],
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
    expect(farewellOf(frame)).toBe(isDestroyed ? frame.subcalls.at(-1) : undefined)
  })
})
