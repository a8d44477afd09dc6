import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { buildSync } from 'esbuild'
import { afterAll, describe, expect, onTestFinished, test } from 'vitest'
import { compileActor, createInlineRunner } from '../../../src/fvm/index.ts'
import { EMPTY_HEAD } from '../../../src/fvm/state-tree.ts'
import { BACKGROUND, schedulerOf } from '../../../src/limits/index.ts'
import { createThreadRunner } from '../../../src/node/fvm-threads.ts'
import { defaultRuntime } from '../../../src/support/index.ts'
import { actor, exitWith, FIRST, jobOver, sendTo, syscall } from '../../support/wat-actors.ts'

const folder = mkdtempSync(join(tmpdir(), 'fvm-thread-'))
const program = join(folder, 'thread.mjs')
buildSync({ entryPoints: ['src/node/fvm-thread.ts'], outfile: program, bundle: true, platform: 'node', format: 'esm' })

const inline = createInlineRunner(schedulerOf(defaultRuntime), compileActor)
const threads = createThreadRunner(pathToFileURL(program), 2)

afterAll(async () => {
  await threads.close()
  rmSync(folder, { recursive: true })
})

const ENDLESS = '(loop $again (br $again))'
const CALLEE_EXIT = '(i32.load (i32.const 0))'
const ERRNO = '(local.get $errno)'
const SECOND = FIRST + 1n
/** Makes the 100 bytes at address 1000 the actor's state. */
const WRITE_STATE = [
  syscall('ipld.block_create', 0, 0x55n, 1000, 100),
  syscall('ipld.block_link', 4, '(i32.load (i32.const 0))', 0xb220n, 32, 200, 64),
  syscall('self.set_root', 200),
].join(' ')

describe.each([
  ['on the event loop', inline],
  ['in threads', threads],
])('%s', (_, runner) => {
  function runJob(wasms, options?) {
    const { job, source } = jobOver(wasms, options)
    return runner.run(job, source, BACKGROUND)
  }
  const run = async (wasms, options?) => (await runJob(wasms, options)).messages[0]
  const gasOf = async (body, more?) => Number((await run([actor(body, more)])).gasUsed)

  describe('gas', () => {
    test('an actor that does nothing pays for the call, its page of memory and 15 instructions', async () => {
      expect(await gasOf('')).toBe(Math.ceil(75_000 + 65_536 * 0.4 + 15 * 4))
    })

    test('an instruction costs 4, and a loop or a drop nothing', async () => {
      const counting = (to) =>
        `(loop $again (drop (i32.const 0)) (br_if $again (i32.lt_u (local.tee $i (i32.add (local.get $i) (i32.const 1))) (i32.const ${to}))))`
      expect((await gasOf(counting(1001))) - (await gasOf(counting(1)))).toBe(1000 * 8 * 4)
    })

    test('the branch that is not taken costs nothing', async () => {
      const branching = (condition) =>
        `(if (i32.const ${condition}) (then ${'(local.set $i (i32.const 1))'.repeat(5)}))`
      expect((await gasOf(branching(1))) - (await gasOf(branching(0)))).toBe(10 * 4)
    })

    test.each([
      ['a constant', (bytes) => `(i32.const ${bytes})`],
      ['a computed', (bytes) => `(i32.add (local.get $i) (i32.const ${bytes}))`],
    ])('filling %s number of bytes costs 0.4 for each', async (_, length) => {
      const filling = (bytes) => `(memory.fill (i32.const 0) (i32.const 1) ${length(bytes)})`
      expect((await gasOf(filling(50_000))) - (await gasOf(filling(0)))).toBe(20_000)
    })

    test('hashing and storing are paid by the byte', async () => {
      const hashing = (bytes) => syscall('crypto.hash', 0, 0x1bn, 1000, bytes, 100, 32)
      expect((await gasOf(hashing(1000))) - (await gasOf(hashing(0)))).toBe(33_000)
      const storing = (bytes) => WRITE_STATE.replace('(i32.const 100)', `(i32.const ${bytes})`)
      expect((await gasOf(storing(1000))) - (await gasOf(storing(0)))).toBe(1000 * (10 + 2.4 + 10 + 3340))
    })

    test("a frame's charges add up to what its message used", async () => {
      const { gasUsed, trace } = await run([actor(WRITE_STATE)])
      const charged = Object.values(trace.charges.byCause).reduce((sum, gas) => sum + gas)
      expect(Math.ceil(charged)).toBe(Number(gasUsed))
    })
  })

  describe('limits', () => {
    test('an endless loop uses all its gas', async () => {
      expect(await run([actor(ENDLESS)], { gasLimit: 5_000_000n })).toMatchObject({ exitCode: 7, gasUsed: 5_000_000n })
    })

    test('a callee that runs out of its own limit fails alone', async () => {
      const caller = actor(`${sendTo(SECOND, { gas: 2_000_000n })} ${exitWith(CALLEE_EXIT)}`)
      expect(await run([caller, actor(ENDLESS)])).toMatchObject({ exitCode: 107, sends: { all: 2, failed: 2 } })
    })

    test("endless recursion is a trap at the FVM's stack limit, and not the runtime's", async () => {
      const recursing = actor('(call $again)', '(func $again (local i32) (call $again))')
      expect(await run([recursing])).toMatchObject({ exitCode: 4, backtrace: expect.stringContaining('wasm trap') })
    })

    test("memory beyond the FVM's 512 MB is denied to the actor", async () => {
      const growing = actor(exitWith('(memory.grow (i32.const 8192))'))
      expect(await run([growing])).toMatchObject({ exitCode: 99 })
    })

    test.each([
      ['memory that only the node has', '(drop (memory.grow (i32.const 2000)))', /needs over \d+ MB of memory/],
      ['a proof', syscall('crypto.verify_post', 0, 0, 0), /needs the syscall crypto.verify_post/],
    ])('a run that needs %s is declined, and gets no exit code', async (_, body, reason) => {
      expect(await runJob([actor(body)])).toEqual({ kind: 'declined', reason: expect.stringMatching(reason) })
    })

    test('calls nest as deep as on the chain, or the run is declined', async () => {
      const result = await runJob([actor(sendTo(FIRST))])
      if (runner.hasThreads) expect(result.messages[0]).toMatchObject({ exitCode: 0, sends: { all: 1025, failed: 1 } })
      else expect(result).toEqual({ kind: 'declined', reason: 'nests over 48 calls' })
    })
  })

  describe('state', () => {
    test('nothing of one run is left in memory or globals for the next', async () => {
      const body = `(global.set $count (i32.add (global.get $count) (i32.const 1)))
        (drop (memory.grow (i32.const 1)))
        (i32.store (i32.const 70000) (i32.add (i32.load (i32.const 70000)) (i32.const 1)))
        ${exitWith('(i32.add (memory.size) (i32.add (global.get $count) (i32.load (i32.const 70000))))')}`
      const { messages } = await runJob([actor(body)], { calls: 3 })
      expect(messages.map(({ exitCode }) => exitCode)).toEqual([104, 104, 104])
      expect(new Set(messages.map(({ gasUsed }) => gasUsed)).size).toBe(1)
    })

    test("a failed callee's state and payment are taken back, and its caller's stay", async () => {
      const caller = actor(`${WRITE_STATE} ${sendTo(SECOND, { value: 7n })}`)
      const { changes, messages } = await runJob([caller, actor(`${WRITE_STATE} ${exitWith('(i32.const 0)')}`)])
      expect([[...changes.actors.keys()], messages[0].effects]).toEqual([[FIRST], []])
      expect(changes.actors.get(FIRST).balance).toBe(1000n)
      expect(changes.actors.get(FIRST).head).not.toBe(EMPTY_HEAD)
    })

    test('a payment moves, and is listed', async () => {
      const { changes, messages } = await runJob([actor(sendTo(SECOND, { value: 7n })), actor()])
      expect([FIRST, SECOND].map((id) => changes.actors.get(id).balance)).toEqual([993n, 1007n])
      expect(messages[0].effects).toMatchObject([{ kind: 'transfer', value: 7n }])
    })

    test.each([
      ['pays more than it has', 5, sendTo(SECOND, { value: 1001n })],
      ['sends to an id that is not in use', 6, sendTo(120n)],
      ['reads a block that it does not hold', 7, syscall('ipld.block_read', 0, 9, 0, 100, 10)],
      ['points outside its memory', 1, syscall('ipld.block_create', 0, 0x55n, 65_500, 100)],
      ['names another codec', 9, syscall('ipld.block_create', 0, 0x70n, 0, 1)],
    ])('an actor that %s is told error %i', async (_, errno, body) => {
      expect(await run([actor(`${body} ${exitWith(ERRNO)}`), actor()])).toMatchObject({ exitCode: 100 + errno })
    })

    test('a read-only callee cannot write, and the backtrace says so', async () => {
      const caller = actor(`${sendTo(SECOND, { flags: 1n })} ${syscall('vm.exit', CALLEE_EXIT, 0, 0, 0)}`)
      const { exitCode, backtrace } = await run([caller, actor(`${WRITE_STATE} ${exitWith(ERRNO)}`)])
      expect(exitCode).toBe(113)
      expect(backtrace).toMatch(/00: f0101 .*\n01: f0102 .*\n--> caused by: self::set_root -- cannot update/)
    })

    test('a read that fails fails the run with its own error', async () => {
      const failure = new Error('the node is down')
      await expect(runner.run(jobOver([actor()]).job, () => Promise.reject(failure), BACKGROUND)).rejects.toBe(failure)
    })
  })
})

test("one client's stalled jobs leave a thread for another client", async () => {
  let release = () => {}
  const released = new Promise<void>((resolve) => (release = resolve))
  const { job, source } = jobOver([actor()])
  const stalling = (kind, argument) => released.then(() => source(kind, argument))
  const stalled = [1, 2, 3].map(() => threads.run(job, stalling, { priority: 'client', client: 'one' }))
  const other = jobOver([actor()])
  expect(await threads.run(other.job, other.source, { priority: 'client', client: 'other' })).toMatchObject({
    kind: 'done',
  })
  release()
  expect(await Promise.all(stalled)).toMatchObject(Array(3).fill({ kind: 'done' }))
})

test.each([
  ['is missing', undefined],
  ['runs out of memory', 'for (const all = []; ; ) all.push(Array(1e6).fill(1.5))'],
])('a job is declined if the program %s, and so is the next', async (name, text) => {
  const broken = join(folder, `${name}.mjs`)
  if (text) writeFileSync(broken, text)
  const runner = createThreadRunner(pathToFileURL(broken), 2)
  onTestFinished(runner.close)
  const { job, source } = jobOver([actor()])
  const declined = { kind: 'declined', reason: expect.stringContaining('lost its thread') }
  expect(await runner.run(job, source, BACKGROUND)).toEqual(declined)
  expect(await runner.run(job, source, BACKGROUND)).toEqual(declined)
})

test('closing ends a job that is running', async () => {
  const runner = createThreadRunner(pathToFileURL(program), 2)
  const closing = () => runner.close().then(() => undefined)
  await expect(runner.run(jobOver([actor()]).job, closing, BACKGROUND)).rejects.toThrow('the gateway is stopping')
})
