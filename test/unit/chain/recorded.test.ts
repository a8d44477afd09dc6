import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { startGateway } from '../../support/gateway.ts'
import { check } from '../../support/questions/index.ts'

describe.each(['full', 'gateway'])('in front of a node with the %s profile', (profile) => {
  let gateway
  beforeAll(async () => {
    gateway = await startGateway({ node: { profile } })
  })
  afterAll(() => gateway.close())

  test.each(['blocks', 'state', 'logs'])('answers every recorded question on %s', async (group) => {
    const { total, wrong } = await check(gateway.ask, { groups: [group], canExecuteHead: profile === 'full' })
    expect(wrong).toEqual([])
    expect(total).toBeGreaterThan(100)
  })
})
