export * from '../follow.ts'
export * from './filters.ts'
