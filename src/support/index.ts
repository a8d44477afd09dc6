// Errors, async helpers, and `Runtime`: what differs between Node, Workers and tests.

export * from './async.ts'
export * from './collections.ts'
export * from './compile.ts'
export * from './errors.ts'
export * from './raw-json.ts'
export * from './runtime.ts'
export * from './text.ts'
export * from './timeline.ts'

export const VERSION = '0.2.0'
