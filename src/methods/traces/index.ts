export * from './debug.ts'
export * from './lists.ts'
export * from './replays.ts'
