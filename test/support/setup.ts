import fc from 'fast-check'
import { afterAll, vi } from 'vitest'

fc.configureGlobal({ seed: 314, numRuns: 200 })

// The next file runs in the same process.
afterAll(() => void vi.useRealTimers())
