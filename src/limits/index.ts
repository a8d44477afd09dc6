// What bounds a request: its share of the event loop and of memory, and its rate.

export * from './call-task.ts'
export * from './fair-budget.ts'
export * from './memory.ts'
export * from './rate-limit.ts'
export * from './scheduler.ts'
export * from './task.ts'
