// Before Node 24, an AsyncLocalStorage also follows every socket, tick and timer, which takes a fifth of a cached
// answer's time. A call's waits are all promises, so this follows only those.

import { promiseHooks } from 'node:v8'
import type { Timeline, Timelines } from '../support/index.ts'

const TIMELINE = Symbol('timeline')

type Tagged = Promise<unknown> & { [TIMELINE]?: Timeline }

let current: Timeline | undefined
let isFollowing = false

function followPromises() {
  isFollowing = true
  promiseHooks.createHook({
    init(promise: Tagged) {
      if (current) promise[TIMELINE] = current
    },
    before(promise: Tagged) {
      current = promise[TIMELINE]
    },
    after() {
      current = undefined
    },
  })
}

export const timelines: Timelines = {
  run(timeline, work) {
    if (!isFollowing) followPromises()
    const outer = current
    current = timeline
    try {
      return work()
    } finally {
      current = outer
    }
  },
  getStore: () => current,
}
