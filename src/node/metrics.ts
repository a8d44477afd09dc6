import type { Gateway } from '../app.ts'
import { defaultRuntime } from '../support/runtime.ts'

export function createMetrics() {
  return { meter: defaultRuntime.meter, watch(_gateway: Gateway) {}, render: async () => '' }
}
