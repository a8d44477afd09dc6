import fc from 'fast-check'
import { expect, test } from 'vitest'
import { TARGETS } from '../support/fuzz/targets.ts'

test.each(Object.keys(TARGETS))('mutated %s are read faithfully or refused properly', (name) => {
  const { errorInstance, counterexample } = fc.check(TARGETS[name](), { numRuns: 1000 })
  expect({ errorInstance, counterexample }).toEqual({ errorInstance: null, counterexample: null })
})
