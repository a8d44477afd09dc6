import { describe, expect, test } from 'vitest'
import { useGateway } from '../../support/gateway.ts'
import { check } from '../../support/questions/index.ts'

describe.each(['full', 'gateway'] as const)('on a %s node', (profile) => {
  test("traces are Lotus's own, as corrected", async () => {
    const { ask } = await useGateway({ node: { profile } })
    const { total, wrong } = await check(ask, { groups: ['traces'] })
    expect(wrong).toEqual([])
    expect(total).toBeGreaterThan(100)
  })
})
