import fc from 'fast-check'

fc.configureGlobal({ seed: 314, numRuns: 200 })
