export * from '../debug.ts'
export * from '../trace.ts'
export * from './lists.ts'
