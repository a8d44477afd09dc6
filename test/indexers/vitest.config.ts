import { defineConfig } from 'vitest/config'

export default defineConfig({
  test: {
    include: ['*.suite.ts'],
    // Each test goes on from where the one before it left the chain.
    bail: 1,
    // No test is timed; these only end one that hangs, on a chain with epochs of 30 seconds too.
    testTimeout: 7_200_000,
    hookTimeout: 7_200_000,
    expect: { requireAssertions: true, poll: { timeout: 900_000, interval: 500 } },
  },
})
