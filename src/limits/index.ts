// How work waits: for the event loop, for memory, for a permit, and for the same work that another has begun.

export * from './limiter.ts'
export * from './memory.ts'
export * from './queue.ts'
export * from './scheduler.ts'
export * from './sharing.ts'
export * from './task.ts'
