import { availableParallelism } from 'node:os'
import { defineConfig } from 'vitest/config'

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    setupFiles: ['test/support/setup.ts'],
    // Files share a process, so that the source, the recording and the Worker's bundle are each loaded once in it.
    isolate: false,
    restoreMocks: true,
    // One more than the cores, since a test waits for a timer or another process about a third of its time.
    maxWorkers: Math.min(availableParallelism() + 1, 4),
    // A larger young generation spares much of the garbage collection.
    execArgv: ['--max-semi-space-size=64'],
    // No test is timed; these only end one that hangs.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    expect: { requireAssertions: true, poll: { timeout: 30_000, interval: 20 } },
  },
})
