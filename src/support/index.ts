// Errors, async helpers, and `Runtime`: what differs between Node, Workers and tests.
// May use: no other folder.

export * from './async.ts'
export * from './collections.ts'
export * from './compile.ts'
export * from './connection.ts'
export * from './deferred.ts'
export * from './duration.ts'
export * from './errors.ts'
export * from './fair-budget.ts'
export * from './runtime.ts'
export * from './scheduler.ts'
export * from './task.ts'
export * from './url.ts'
export * from './version.ts'
