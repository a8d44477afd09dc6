import { defineConfig } from 'vitest/config'

export default defineConfig({
  test: {
    include: ['*/*.suite.ts'],
    // Each file draws on the one funded key.
    fileParallelism: false,
    // No test is timed; these only end one that hangs, on a chain with epochs of 30 seconds too.
    testTimeout: 7_200_000,
    hookTimeout: 7_200_000,
    expect: { requireAssertions: true, poll: { timeout: 900_000, interval: 500 } },
  },
})
